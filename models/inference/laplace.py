"""The Laplace approximation, for any family and any Gaussian latent effects, or none.

Newton's method finds the joint mode of all effects, fixed ones too, and gradients are exact: the
mode's own movement enters through one adjoint solve. Under maximum likelihood the fixed effects
also move the determinant, so their best values are off that mode. The optimiser reaches them by
tilting the joint density, which barely interacts with its other parameters.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg, sparse

from models.base import ModelError, Progress, silent
from models.inference import mixed
from models.inference.matrices import Factorised
from models.inference.mixed import Covariance, MixedFit
from models.inference.optimiser import Optimum, maximum_likelihood, rough_whitening
from models.inference.row_likelihood import RowLikelihood

_ITERATIONS, _HALVINGS = 200, 40
_MOST_EVALUATIONS = 500  # beside three for each fixed effect; a sound fit takes about 40
_BATCHES, _DRAWS = 6, 100
_UNBOUNDED_VARIANCE = 400.0


class Prior(Protocol):
    """The effects' precision Q at some parameters. The fixed effects have a slight ridge."""

    @property
    def half_log_det(self) -> float: ...

    def times(self, effects: np.ndarray) -> np.ndarray: ...

    def factor(self, weights: np.ndarray) -> Factorised:
        """Of Q + design' diag(weights) design."""

    def gradient(self, factor: Factorised, effects: np.ndarray, adjoint: np.ndarray) -> np.ndarray:
        """Of (tr(inverse Q) + (effects - 2 adjoint)' Q effects - log det Q) / 2."""


class Latent(Protocol):
    design: sparse.csr_array  # the random effects' columns, and then the fixed ones'
    transposed: sparse.csr_array
    typical: np.ndarray  # of each fixed column, the size of its entries
    ridge: np.ndarray
    sizes: Sequence[int]  # of the groups whose SDs are the first parameters
    random: int
    parameters: int

    def initial_parameters(self, like: Optimum | None) -> np.ndarray: ...

    def prior(self, parameters: np.ndarray) -> Prior: ...

    def leverages(self, factor: Factorised) -> np.ndarray: ...


class _Stalled(ArithmeticError):
    pass


@dataclass(frozen=True)
class _Point:
    effects: np.ndarray
    predictor: np.ndarray
    derivatives: np.ndarray
    joint: float
    slope: np.ndarray


@dataclass(frozen=True)
class _Marginal:
    position: np.ndarray
    point: _Point
    factor: Factorised
    value: float
    gradient: np.ndarray
    adjoint: np.ndarray
    leverages: np.ndarray  # halved

    @property
    def skewing(self) -> np.ndarray:
        return self.point.derivatives[3] * self.leverages


class _Laplace:
    """A function of the prior's parameters, the family's shape and the tilt."""

    def __init__(
        self,
        rows: RowLikelihood,
        latent: Latent,
        offset: np.ndarray,
        reml: bool,
        progress: Progress,
    ) -> None:
        self._rows, self._latent, self._offset, self._progress = rows, latent, offset, progress
        self.size, self.random = latent.design.shape[1], latent.random
        self.integrated = self.size if reml else self.random
        self.tilts = np.zeros((self.size, 0))
        self.evaluations, self.has_fields = 0, latent.random > sum(latent.sizes)
        self._best: _Marginal | None = None
        self._last: _Marginal | None = None

    def _split(self, position: np.ndarray) -> tuple[Prior, np.ndarray, np.ndarray]:
        count, end = self._latent.parameters, position.size - self.tilts.shape[1]
        return (
            self._latent.prior(position[:count]),
            position[count:end],
            self.tilts @ position[end:],
        )

    def _point(
        self, effects: np.ndarray, prior: Prior, shape: np.ndarray, tilt: np.ndarray
    ) -> _Point:
        predictor = self._offset + self._latent.design @ effects
        derivatives, pull = self._rows.derivatives(predictor, shape), prior.times(effects)
        joint = derivatives[0].sum() + effects @ (pull / 2 + tilt)
        slope = self._latent.transposed @ derivatives[1] + pull + tilt
        return _Point(effects, predictor, derivatives, joint, slope)

    def _first_effects(self) -> np.ndarray:
        latent, target = (
            self._latent,
            self._rows.family.initial_predictor(self._rows.y, self._offset),
        )
        prior = latent.prior(latent.initial_parameters(None))
        return prior.factor(np.ones_like(target)).solve(latent.transposed @ target)

    def _mode(self, prior: Prior, shape: np.ndarray, tilt: np.ndarray) -> tuple[_Point, Factorised]:
        """An earlier factor serves for as long as its steps shrink fast."""
        near, last = self._best, np.inf
        at = self._point(near.point.effects if near else self._first_effects(), prior, shape, tilt)
        factor = near.factor if near else None
        for _ in range(_ITERATIONS):
            if not np.isfinite(at.derivatives).all():
                break
            fresh = factor is None
            factor = factor or prior.factor(at.derivatives[2])
            left = at.slope @ (step := factor.solve(at.slope))
            if fresh and left < 1e-14:
                return at, factor
            if not fresh and not 1e-16 < left < last / 30:
                factor = None
                continue
            ceiling = at.joint + 1e-12 * (np.abs(at.derivatives[0]).sum() + self.size)
            for halving in range(_HALVINGS if fresh else 1):
                tried = self._point(at.effects - step / 2**halving, prior, shape, tilt)
                if tried.joint <= ceiling:
                    at, last = tried, left
                    break
            else:
                if fresh:
                    break
                factor = None
        raise _Stalled

    def at(self, position: np.ndarray) -> _Marginal:
        for known in (self._last, self._best):
            if known and np.array_equal(known.position, position):
                return known
        self.evaluations, latent = self.evaluations + 1, self._latent
        prior, shape, tilt = self._split(position)
        point, factor = self._mode(prior, shape, tilt)
        value = point.joint - tilt @ point.effects + self._rows.normaliser(shape)[0]
        leverage, adjoint, by_prior = np.zeros_like(point.predictor), 0 * tilt, np.zeros(0)
        if self.integrated:
            integrated = factor.leading(self.integrated)
            leverage = latent.leverages(integrated) / 2
            adjoint = factor.solve(latent.transposed @ (point.derivatives[3] * leverage) - tilt)
            by_prior = prior.gradient(integrated, point.effects, adjoint)
            constant = (self.integrated - self.random) * np.log(2 * np.pi)
            value += (integrated.log_det - constant) / 2 - prior.half_log_det
        by_shape = self._rows.by_shape(point.predictor, shape, -(latent.design @ adjoint), leverage)
        gradient = np.concatenate([by_prior, by_shape, -adjoint @ self.tilts])
        self._last = _Marginal(position.copy(), point, factor, value, gradient, adjoint, leverage)
        if self._best is None or value < self._best.value:
            self._best = self._last
        self._progress(
            f"evaluation {self.evaluations}: negative log likelihood {self._best.value:.3f}"
        )
        return self._last

    def __call__(self, position: np.ndarray) -> tuple[float, np.ndarray]:
        if self.evaluations < _MOST_EVALUATIONS + 3 * self.tilts.shape[1]:
            with np.errstate(all="ignore"), suppress(_Stalled, np.linalg.LinAlgError):
                at = self.at(position)
                return at.value, at.gradient
        return np.inf, np.full_like(position, np.nan)

    def allow_tilt(self, position: np.ndarray) -> np.ndarray:
        """In each direction that the data bound. Returns the position with no tilt yet."""
        count, typical = self.size - self.random, self._latent.typical
        columns = self.at(position).factor.solve(np.eye(self.size, count, -self.random))
        variances, directions = np.linalg.eigh(columns[self.random :] * typical * typical[:, None])
        bounded = variances < _UNBOUNDED_VARIANCE
        tilts = typical[:, None] * directions[:, bounded] / np.sqrt(variances[bounded])
        self.tilts = np.pad(tilts, ((self.random, 0), (0, 0)))
        return np.pad(position, (0, self.tilts.shape[1]))

    def _tilt_curvature(self, at: _Marginal) -> np.ndarray:
        """Exact but for the sum of a_i b_j cov(i, j)^2, a few percent of it, which is drawn."""
        design, predictor = self._latent.design, at.point.predictor
        moves, shape = at.factor.solve(self.tilts), self._split(at.position)[1]
        rows, third = design @ moves, at.point.derivatives[3]
        up, down = (self._rows.derivatives(predictor + step, shape)[3] for step in (1e-4, -1e-4))
        weights = (up - down) / 2e-4 * at.leverages - third * (design @ at.adjoint)
        curvature = self.tilts.T @ moves + rows.T @ (weights[:, None] * rows)
        rng, random = np.random.default_rng(0), design[:, : self.random]
        factor, rows = at.factor.leading(self.random), third[:, None] * rows
        for _ in range(_BATCHES):
            sums = rows.T @ ((random @ factor.draw(rng, _DRAWS)) ** 2 / 2 - at.leverages[:, None])
            curvature -= sums @ sums.T / (_BATCHES * _DRAWS)
        return curvature

    def hessian(self, position: np.ndarray) -> np.ndarray:
        """With no evaluation for each fixed effect."""
        at, count = self.at(position), position.size - self.tilts.shape[1]
        matrix = np.zeros((position.size, position.size))
        matrix[count:, count:] = self._tilt_curvature(at)
        for place, shift in enumerate(1e-4 * np.eye(count, position.size)):
            matrix[place] = (self(position + shift)[1] - at.gradient) / 1e-4
        matrix[count:, :count] = matrix[:count, count:].T
        return (matrix + matrix.T) / 2

    def further_covariance(self, optimum: Optimum) -> tuple[np.ndarray, np.ndarray]:
        """What the joint curvature leaves out: the parameters' errors, and the determinant's."""
        at, count = self.at(optimum.position), optimum.position.size - self.tilts.shape[1]

        def slope(shift: np.ndarray) -> np.ndarray:
            return self._point(at.point.effects, *self._split(optimum.position + shift)).slope

        shifts = 1e-7 * np.eye(count, optimum.position.size)
        pulls = np.array([slope(shift) - slope(-shift) for shift in shifts]).reshape(
            count, self.size
        )
        directions = at.factor.solve(np.hstack([pulls.T / 2e-7, self.tilts]))
        weights = optimum.whitening @ optimum.whitening.T
        weights[count:, count:] -= np.linalg.inv(self.tilts.T @ directions[:, count:])
        return directions, weights


def _optimum(
    model: _Laplace, start: np.ndarray, tilted: bool, like: Optimum | None, thorough: bool
) -> Optimum:
    whitening = like.whitening if like else None
    if tilted:
        if whitening is None:
            start = maximum_likelihood(model, start, None, False, flat=0.2).position
            whitening = rough_whitening(model, start)
        start = model.allow_tilt(start)
        whitening = linalg.block_diag(whitening, np.eye(model.tilts.shape[1]))
    hessian_at = model.hessian if tilted and model.has_fields else None
    return maximum_likelihood(model, start, whitening, thorough, 1e-3, hessian_at)


def fit_laplace(
    rows: RowLikelihood,
    latent: Latent,
    offset: np.ndarray,
    reml: bool,
    like: Optimum | None,
    thorough: bool,
    progress: Progress = silent,
) -> MixedFit:
    """`reml` integrates over the fixed effects too."""
    model, groups = _Laplace(rows, latent, offset, reml, progress), len(latent.sizes)
    shape = like.position[latent.parameters :] if like else rows.initial_shape()
    start = np.concatenate([latent.initial_parameters(like), shape])
    tilted = 0 < model.integrated < model.size and not rows.family.is_quadratic
    further = np.zeros((model.size, 0)), np.zeros((0, 0))
    try:
        found = _optimum(model, start, tilted, like, thorough)
        at = model.at(found.position)
        if thorough and found.converged and found.position.size:
            further = model.further_covariance(found)
    except (_Stalled, np.linalg.LinAlgError):
        raise ModelError(
            "the effects could not be found. Drop an interaction, or merge levels that have "
            "few catches."
        ) from None
    own = found.whitening[: start.size]
    root = linalg.qr(own.T, mode="economic")[1].T if own.size else np.zeros((0, 0))
    optimum = Optimum(found.position[: start.size], root, found.converged)
    sds, errors = np.abs(mixed.off_zero(optimum.position[:groups])), np.sqrt((root**2).sum(1))
    effects, weights, skew = at.point.effects, at.point.derivatives[2], np.zeros(model.size)
    if model.random:
        pull = latent.transposed @ at.skewing
        skew[: model.random] = -at.factor.leading(model.random).solve(pull[: model.random])
    each = at.point.derivatives[1] + at.skewing + weights * (latent.design @ skew)
    fixed = effects[model.random :]
    by_fixed = (latent.transposed @ each)[model.random :] + latent.ridge * fixed
    return MixedFit(
        effects,
        Covariance(at.factor, np.ones(model.size), *further),
        sds,
        optimum.position[latent.parameters :],
        np.concatenate([errors[:groups] / sds, errors[latent.parameters :]]),
        at.value - latent.ridge @ fixed**2 / 2,
        weights @ latent.leverages(at.factor) if thorough and model.random else model.size,
        float(np.abs([*at.gradient[: start.size], *(() if reml else by_fixed)]).max(initial=0)),
        optimum.converged,
        optimum,
        skew,
    )


def predictor_at_shape(
    rows: RowLikelihood, latent: Latent, offset: np.ndarray, shape: np.ndarray
) -> np.ndarray:
    """Of a model with no random effects."""
    return _Laplace(rows, latent, offset, False, silent).at(shape).point.predictor
