"""Linear and linear mixed models, from cross-products alone, with sigma profiled out.

As in lme4, y = A b + e with e ~ N(0, sigma^2 I). Each group of random effects has the SD
theta sigma. Write b = Lambda v, where the diagonal Lambda has each random effect's theta, and 1 for
each fixed effect. With J the identity for the random effects and zero for the fixed ones,

    M = Lambda A'A Lambda + J        v = M^-1 Lambda A'y        r^2 = y'y - v' Lambda A'y

and the negative log likelihood, at the best sigma^2 = r^2 / n, is

    L(theta) = (log det M_I + n (1 + log(2 pi r^2 / n))) / 2

Under maximum likelihood, M_I is the random effects' block of M and n is the number of rows. Under
REML, M_I is M and n is that less the number of fixed effects. Over the effects j of a group,

    d log r^2 / dtheta = -2 sum_j v_j^2 / (theta r^2)
    dL / dtheta        = sum_j (1 - M_I^-1[j, j]) / theta + (n / 2) d log r^2 / dtheta
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from models.arrays import Float
from models.base import ModelError
from models.inference import mixed
from models.inference.matrices import Bordered, Cholesky
from models.inference.mixed import Covariance, MixedFit
from models.inference.optimiser import Optimum, maximum_likelihood


class CrossProducts(NamedTuple):
    """A'A, A'y and y'y, where A has a column for each effect."""

    gram: sparse.csr_array
    moments: Float[np.ndarray, "effect"]
    squares: float
    rows: int


@dataclass(frozen=True)
class _Solution:
    nll: float
    gradient: Float[np.ndarray, "group"]
    factor: Cholesky  # of M
    scale: Float[np.ndarray, "effect"]  # Lambda
    effects: Float[np.ndarray, "effect"]
    penalised_rss: float  # r^2: the squares of the residuals and of the random effects in v
    log_rss_gradient: Float[np.ndarray, "group"]


class _ProfileLikelihood:
    """L as a function of `ratios`, which is theta: each group's SD over sigma."""

    def __init__(self, data: CrossProducts, sizes: Sequence[int], reml: bool) -> None:
        self._data = data
        self._sizes = sizes
        self._reml = reml
        self.n_random = sum(sizes)
        self.n_fixed = data.moments.size - self.n_random
        self.degrees = data.rows - self.n_fixed if reml else data.rows  # n
        self._gram = Bordered.of(data.gram, sizes[0] if sizes else 0)
        self._ridge = np.repeat([1.0, 0.0], [self.n_random, self.n_fixed])  # J

    def solve(self, ratios: Float[np.ndarray, "group"]) -> _Solution:
        """Returns L and its gradient, with the effects from which they come."""
        ratios = mixed.off_zero(ratios)
        scale = mixed.scales(ratios, self._sizes, self.n_fixed)
        factor = Cholesky(self._gram.scaled(scale, self._ridge))
        moments = scale * self._data.moments
        spherical = factor.solve(moments)  # v
        rss = self._data.squares - moments @ spherical
        if rss <= 1e-12 * self._data.squares:
            raise ModelError("the formula fits every record exactly, so no variance is left")
        integrated = factor if self._reml else factor.leading(self.n_random)
        deviance = integrated.log_det + self.degrees * (1 + np.log(2 * np.pi * rss / self.degrees))
        log_rss_gradient = -2 * mixed.group_sums(spherical**2, self._sizes) / (ratios * rss)
        group_degrees = np.zeros(0)
        if self._sizes:
            group_degrees = mixed.group_sums(1 - integrated.inverse.diagonal(), self._sizes)
        return _Solution(
            nll=deviance / 2,
            gradient=group_degrees / ratios + self.degrees * log_rss_gradient / 2,
            factor=factor,
            scale=scale,
            effects=scale * spherical,
            penalised_rss=rss,
            log_rss_gradient=log_rss_gradient,
        )

    def __call__(
        self, ratios: Float[np.ndarray, "group"]
    ) -> tuple[float, Float[np.ndarray, "group"]]:
        solution = self.solve(ratios)
        return solution.nll, solution.gradient

    def degrees_for_sds(self, optimum: Optimum, solution: _Solution) -> float:
        """Returns the degrees of freedom that estimating the SDs adds (Greven and Kneib 2010).

        With d the derivative along one column of the whitening, it is the sum over them of

            n (db' A'A db + db' A'(y - A b) d log r^2) / r^2
        """
        gram, step = self._data.gram, 1e-3
        residual_moments = self._data.moments - gram @ solution.effects
        total = 0.0
        for direction in optimum.whitening.T:
            up = self.solve(optimum.position + step * direction)
            down = self.solve(optimum.position - step * direction)
            change = (up.effects - down.effects) / (2 * step)
            shrinkage = change @ residual_moments * (solution.log_rss_gradient @ direction)
            total += self.degrees * (change @ (gram @ change) + shrinkage) / solution.penalised_rss
        return total


def fit_gaussian(
    data: CrossProducts,
    sizes: Sequence[int],
    reml: bool,
    warm_start: Optimum | None,
    thorough: bool,
) -> MixedFit:
    """Returns the fit of a linear model with groups of random effects of these `sizes`, or none.

    With no groups, sigma is the usual unbiased one, although the likelihood is the maximum.
    `warm_start` is the optimum of a similar model. Only a `thorough` fit has the Hessian of theta
    and its effective number of parameters.
    """
    profile = _ProfileLikelihood(data, sizes, reml)
    start = mixed.first_sds(len(sizes), warm_start)
    whitening = warm_start.whitening if warm_start else None
    optimum = maximum_likelihood(profile, start, whitening, with_hessian=thorough)
    solution = profile.solve(optimum.position)
    ratios = mixed.off_zero(optimum.position)
    degrees = profile.degrees if sizes else data.rows - profile.n_fixed
    sigma = np.sqrt(solution.penalised_rss / degrees)

    n_effects = solution.effects.size
    effective_parameters = float(n_effects)
    if sizes and thorough:
        effective_parameters += profile.degrees_for_sds(optimum, solution)
        effective_parameters -= solution.factor.inverse.diagonal()[: profile.n_random].sum()

    # The Jacobian in theta of each log SD = log theta + log sigma, and then of log sigma. Given
    # theta, log sigma has the variance 1 / (2 n).
    jacobian = np.vstack([np.diag(1 / ratios), np.zeros(len(sizes))])
    jacobian += solution.log_rss_gradient / 2
    no_correction = np.zeros((n_effects, 0)), np.zeros((0, 0))
    return MixedFit(
        effects=solution.effects,
        covariance=Covariance(solution.factor, sigma * solution.scale, *no_correction),
        sds=sigma * np.abs(ratios),
        shape=np.log([sigma]),
        errors=np.sqrt(((jacobian @ optimum.whitening) ** 2).sum(1) + 1 / (2 * degrees)),
        neg_log_lik=solution.nll,
        effective_parameters=effective_parameters,
        max_gradient=float(np.abs(solution.gradient).max(initial=0)),
        converged=optimum.converged,
        optimum=optimum,
    )
