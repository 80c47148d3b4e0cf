"""Generalised linear models, and their mixed models by the Laplace approximation.

The optimiser sees only the SDs and the family's shape: Newton's method finds the effects for each.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from models.base import ModelError
from models.inference import mixed
from models.inference.matrices import Bordered, Cholesky
from models.inference.mixed import Covariance, MixedFit
from models.inference.optimiser import Optimum, hessian, maximum_likelihood
from models.inference.row_likelihood import RowLikelihood

# Holds at about +-20 an effect that would be infinite, such as that of a year with no zeros.
_RIDGE = 1e-7
_ITERATIONS, _HALVINGS = 200, 40
_MOST_EVALUATIONS = 1500  # in a search; a sound fit takes a few hundred at most


class _Stalled(ArithmeticError):
    pass


@dataclass(frozen=True)
class _Point:
    standard: np.ndarray  # the effects, the random ones divided by their SD
    predictor: np.ndarray
    derivatives: np.ndarray
    joint: float


@dataclass(frozen=True)
class _Marginal:
    point: _Point
    scale: np.ndarray
    value: float
    by_fixed: np.ndarray
    gradient: np.ndarray


class _Laplace:
    def __init__(
        self,
        rows: RowLikelihood,
        design: sparse.csr_array,
        offset: np.ndarray,
        sizes: Sequence[int],
        reml: bool,
    ) -> None:
        self._rows, self._design, self._offset, self._sizes = rows, design, offset, sizes
        self.random, self.size = sum(sizes), design.shape[1]
        self.integrated = self.size if reml else self.random
        self._leading = {
            size: (part := design[:, :size], part.T.tocsr()) for size in {self.random, self.size}
        }
        typical = design.power(2).sum(0) / np.maximum((design != 0).sum(0), 1)
        self.ridge = np.where(np.arange(self.size) < self.random, 1.0, _RIDGE * typical)
        target = rows.family.first_predictor(rows.y, offset)
        scale = mixed.scales(np.zeros(len(sizes)), sizes, self.size - self.random)
        plain = Cholesky(self._curvature(np.ones_like(target), scale, self.size))
        self._evaluations = 0
        self._best, self._effects = np.inf, plain.solve(scale * (design.T @ target))

    def _curvature(self, weights: np.ndarray, scale: np.ndarray, size: int) -> Bordered:
        design, transposed = self._leading[size]
        values = design.data * np.repeat(weights, np.diff(design.indptr))
        gram = transposed @ sparse.csr_array((values, design.indices, design.indptr), design.shape)
        first = self._sizes[0] if self._sizes else 0
        return Bordered.of(gram, first).scaled(scale[:size], self.ridge[:size])

    def factor(self, at: _Marginal) -> Cholesky:
        return Cholesky(self._curvature(at.point.derivatives[2], at.scale, self.size))

    def _point(self, standard: np.ndarray, scale: np.ndarray, shape: np.ndarray) -> _Point:
        predictor = self._offset + self._design @ (scale * standard)
        derivatives = self._rows.derivatives(predictor, shape)
        joint = derivatives[0].sum() + self.ridge @ standard**2 / 2
        return _Point(standard, predictor, derivatives, joint)

    def _mode(
        self, standard: np.ndarray, scale: np.ndarray, shape: np.ndarray, size: int
    ) -> tuple[_Point, Cholesky]:
        """Over the first `size` effects."""
        at, step = self._point(standard, scale, shape), np.zeros(self.size)
        for _ in range(_ITERATIONS):
            if not np.isfinite(at.derivatives).all():
                break
            factor = Cholesky(self._curvature(at.derivatives[2], scale, size))
            slope = scale[:size] * (self._leading[size][1] @ at.derivatives[1])
            slope += (self.ridge * at.standard)[:size]
            step[:size] = factor.solve(slope)
            if slope @ step[:size] < 1e-15:
                return at, factor
            for halving in range(_HALVINGS):
                tried = self._point(at.standard - step / 2**halving, scale, shape)
                if tried.joint <= at.joint + 1e-12 * np.abs(at.derivatives[0]).sum():
                    break
            at = tried
        raise _Stalled

    def marginal(self, standard: np.ndarray, parameters: np.ndarray) -> _Marginal:
        """With exact gradients: the mode's own movement enters through one adjoint solve."""
        sizes, size, self._evaluations = self._sizes, self.integrated, self._evaluations + 1
        sds, shape = mixed.off_zero(parameters[: len(sizes)]), parameters[len(sizes) :]
        scale = mixed.scales(sds, sizes, self.size - self.random)
        at, factor = self._mode(standard, scale, shape, size or self.size)
        _, first, second, third = at.derivatives
        value = at.joint + self._rows.normaliser(shape)[0]
        leverage, moved, by_sd = np.zeros_like(first), np.zeros_like(first), np.zeros(0)
        if size:
            design = self._leading[size][0] @ sparse.diags_array(scale[:size])
            leverage = factor.leverages(design) / 2
            adjoint, modes = factor.solve(design.T @ (third * leverage)), at.standard[:size]
            moved = design @ adjoint
            each = 1 - modes**2 - factor.inverse_diagonal() + 2 * adjoint * modes
            by_sd = mixed.group_sums(each, sizes) / sds
            value += (factor.log_det - (size - self.random) * np.log(2 * np.pi)) / 2
        by_effect = self._design.T @ (first + third * leverage - second * moved)
        by_shape = self._rows.by_shape(at.predictor, shape, -moved, leverage)
        by_fixed = (by_effect + self.ridge * at.standard)[self.random :]
        return _Marginal(at, scale, value, by_fixed, np.concatenate([by_sd, by_shape]))

    @property
    def fixed_apart(self) -> bool:
        """Whether the fixed effects also move the determinant, and so are not at the joint mode."""
        return 0 < self.integrated < self.size

    def _over_fixed(self, at: _Marginal, parameters: np.ndarray) -> _Marginal:
        """Newton's steps by the joint curvature, with their length set by the true slope."""
        length = 1.0
        for _ in range(_ITERATIONS):
            step = self.factor(at).solve(np.pad(at.by_fixed, (self.random, 0)))
            if (descent := at.by_fixed @ step[self.random :]) < 1e-12:
                return at
            for _ in range(_HALVINGS):
                with suppress(_Stalled, np.linalg.LinAlgError):
                    tried = self.marginal(at.point.standard - length * step, parameters)
                    if tried.value <= at.value + 1e-7:
                        break
                length /= 2
            else:
                break
            left = tried.by_fixed @ step[self.random :] / descent
            at, length = tried, float(np.clip(length / max(1 - left, 0.1), 0.05, 1.5))
        raise _Stalled

    def solve(self, parameters: np.ndarray) -> _Marginal:
        sds = mixed.off_zero(parameters[: len(self._sizes)])
        scale = mixed.scales(sds, self._sizes, self.size - self.random)
        standard = self._effects / scale
        if self.fixed_apart and self._best == np.inf:
            shape = parameters[len(self._sizes) :]
            standard = self._mode(standard, scale, shape, self.size)[0].standard
        at = self.marginal(standard, parameters)
        at = self._over_fixed(at, parameters) if self.fixed_apart else at
        if at.value < self._best:
            self._best, self._effects = at.value, at.scale * at.point.standard
        return at

    def __call__(self, parameters: np.ndarray) -> tuple[float, np.ndarray]:
        if self._evaluations < _MOST_EVALUATIONS:
            with np.errstate(all="ignore"), suppress(_Stalled, np.linalg.LinAlgError):
                at = self.solve(parameters)
                return at.value, at.gradient
        return np.inf, np.full_like(parameters, np.nan)

    def further_covariance(
        self, optimum: Optimum, at: _Marginal, factor: Cholesky
    ) -> tuple[np.ndarray, np.ndarray]:
        """What the joint curvature leaves out: the parameters' errors, and the determinant's."""
        directions, step = np.zeros((self.size, optimum.position.size)), 1e-2
        for place, direction in enumerate(optimum.whitening.T):
            # A parameter that the data do not bound is moved no further than any other.
            small = step / max(1.0, np.abs(direction).max())
            up, down = (self.solve(optimum.position + s * direction) for s in (small, -small))
            change = up.scale * up.point.standard - down.scale * down.point.standard
            directions[:, place] = change / (2 * step)
        weights = np.eye(optimum.position.size)
        if not self.fixed_apart:
            return directions, weights
        count = self.size - self.random
        columns = factor.solve(np.eye(self.size, count, -self.random))
        root = np.linalg.cholesky(columns[self.random :])
        along = linalg.solve_triangular(root, columns.T, lower=True).T

        def moved(shift: np.ndarray) -> tuple[float, np.ndarray]:
            there = self.marginal(at.point.standard + along @ shift, optimum.position)
            return there.value, root.T @ there.by_fixed

        exact = np.linalg.inv(hessian(moved, np.zeros(count), 1e-4))
        return (
            np.hstack([directions, at.scale[:, None] * along]),
            linalg.block_diag(weights, exact - np.eye(count)),
        )


def fit_laplace(
    rows: RowLikelihood,
    design: sparse.csr_array,
    offset: np.ndarray,
    sizes: Sequence[int],
    reml: bool,
    like: Optimum | None,
    thorough: bool,
) -> MixedFit:
    """`reml` integrates over the fixed effects too."""
    model, groups = _Laplace(rows, design, offset, sizes, reml), len(sizes)
    shape = like.position[groups:] if like else rows.family.first_shape(rows.y)
    start = np.concatenate([mixed.first_sds(groups, like), shape])
    further = np.zeros((model.size, 0)), np.zeros((0, 0))
    try:
        optimum = maximum_likelihood(model, start, like.whitening if like else None, thorough)
        at = model.solve(optimum.position)
        factor = model.factor(at)
        if thorough and optimum.converged:
            further = model.further_covariance(optimum, at, factor)
    except (_Stalled, np.linalg.LinAlgError):
        raise ModelError(
            "the effects could not be found. Drop an interaction, or merge levels that have "
            "few catches."
        ) from None
    sds = np.abs(mixed.off_zero(optimum.position[:groups]))
    errors = np.sqrt((optimum.whitening**2).sum(1))
    errors[:groups] /= sds
    gradient = [*at.gradient, *(() if reml else at.by_fixed)]
    ridged = (model.ridge * at.point.standard**2)[model.random :].sum() / 2
    return MixedFit(
        at.scale * at.point.standard,
        Covariance(factor, at.scale, *further),
        sds,
        optimum.position[groups:],
        errors,
        at.value - ridged,
        model.size - factor.inverse_diagonal()[: model.random].sum(),
        float(np.abs(gradient).max(initial=0)),
        optimum.converged,
        optimum,
    )


def predictor_at_shape(
    rows: RowLikelihood, design: sparse.csr_array, offset: np.ndarray, shape: np.ndarray
) -> np.ndarray:
    """Of a model with no random effects."""
    return _Laplace(rows, design, offset, (), False).solve(shape).point.predictor
