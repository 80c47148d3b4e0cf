"""Linear and linear mixed models, from cross-products alone, with sigma profiled out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from models.base import ModelError
from models.inference import mixed
from models.inference.matrices import Bordered, Cholesky
from models.inference.mixed import Covariance, MixedFit
from models.inference.optimiser import Optimum, maximum_likelihood


class CrossProducts(NamedTuple):
    """A'A, A'y and y'y, where A has a column for each effect."""

    gram: sparse.csr_array
    moments: np.ndarray
    squares: float
    rows: int


@dataclass(frozen=True)
class _Solution:
    value: float
    gradient: np.ndarray
    factor: Cholesky
    scale: np.ndarray
    effects: np.ndarray
    squares: float  # of the residuals and the standardised random effects
    squares_slope: np.ndarray  # of its log


class _Profile:
    """The likelihood as a function of each group's SD over sigma."""

    def __init__(self, data: CrossProducts, sizes: Sequence[int], reml: bool) -> None:
        self._data, self._sizes, self._reml = data, sizes, reml
        self.random, self.fixed = sum(sizes), data.moments.size - sum(sizes)
        self.degrees = data.rows - self.fixed * reml
        self._gram = Bordered.of(data.gram, sizes[0] if sizes else 0)
        self._ridge = np.repeat([1.0, 0.0], [self.random, self.fixed])

    def solve(self, ratios: np.ndarray) -> _Solution:
        ratios, sizes = mixed.off_zero(ratios), self._sizes
        scale = mixed.scales(ratios, sizes, self.fixed)
        factor = Cholesky(self._gram.scaled(scale, self._ridge))
        moments = scale * self._data.moments
        standard = factor.solve(moments)
        squares = self._data.squares - moments @ standard
        if squares <= 1e-12 * self._data.squares:
            raise ModelError("the formula fits every record exactly, so no variance is left")
        integrated = factor if self._reml else factor.leading(self.random)
        value = integrated.log_det + self.degrees * (1 + np.log(2 * np.pi * squares / self.degrees))
        slope = -2 * mixed.group_sums(standard**2, sizes) / (ratios * squares)
        informed = mixed.group_sums(1 - integrated.inverse.diagonal(), sizes) if sizes else 0
        gradient = informed / ratios + self.degrees * slope / 2
        return _Solution(value / 2, gradient, factor, scale, scale * standard, squares, slope)

    def __call__(self, ratios: np.ndarray) -> tuple[float, np.ndarray]:
        solution = self.solve(ratios)
        return solution.value, solution.gradient

    def cost_of_sds(self, optimum: Optimum, at: _Solution) -> float:
        """The degrees of freedom that estimating the SDs adds (Greven and Kneib 2010)."""
        gram, cost, step = self._data.gram, 0.0, 1e-3
        residual_moments = self._data.moments - gram @ at.effects
        for direction in optimum.whitening.T:
            up, down = (self.solve(optimum.position + s * direction) for s in (step, -step))
            change = (up.effects - down.effects) / (2 * step)
            shrinking = change @ residual_moments * (at.squares_slope @ direction)
            cost += self.degrees * (change @ (gram @ change) + shrinking) / at.squares
        return cost


def fit_gaussian(
    data: CrossProducts, sizes: Sequence[int], reml: bool, like: Optimum | None, thorough: bool
) -> MixedFit:
    """With no groups, sigma is the usual unbiased one, although the likelihood is the maximum."""
    profile = _Profile(data, sizes, reml)
    start = mixed.first_sds(len(sizes), like)
    optimum = maximum_likelihood(profile, start, like.whitening if like else None, thorough)
    at, ratios = profile.solve(optimum.position), mixed.off_zero(optimum.position)
    degrees = profile.degrees if sizes else data.rows - profile.fixed
    sigma, used = np.sqrt(at.squares / degrees), float(at.effects.size)
    if sizes and thorough:
        used += profile.cost_of_sds(optimum, at)
        used -= at.factor.inverse.diagonal()[: profile.random].sum()
    slopes = np.vstack([np.diag(1 / ratios), np.zeros(len(sizes))]) + at.squares_slope / 2
    return MixedFit(
        at.effects,
        Covariance(at.factor, sigma * at.scale, np.zeros((at.effects.size, 0)), np.zeros((0, 0))),
        sigma * np.abs(ratios),
        np.log([sigma]),
        np.sqrt(((slopes @ optimum.whitening) ** 2).sum(1) + 1 / (2 * degrees)),
        at.value,
        used,
        float(np.abs(at.gradient).max(initial=0)),
        optimum.converged,
        optimum,
    )
