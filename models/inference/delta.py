"""The delta method, from which every standard error of a derived quantity comes.

For estimates theta with covariance S, and quantities g(theta) with the Jacobian J = dg / dtheta:

    Cov[g] = J S J'

A model gives S as a `Covariance`, which need never be formed. Where it has J in closed form, as the
index models do, it calls the functions below. Otherwise `DeltaMethod` finds J for it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from models.arrays import Float

_STEP = 0.005  # in standard errors, or in working units where those are larger
_LARGEST_LOG_SHIFT = 20


Term = tuple[Float[np.ndarray, "quantity inner"], Float[np.ndarray, "inner quantity"]]


class Covariance(Protocol):
    def terms(self, jacobian: Float[np.ndarray, "quantity parameter"]) -> list[Term]:
        """Returns pairs of matrices (A, B), such that J S J' is the sum of their products A B."""


@dataclass(frozen=True)
class Dense:
    """A covariance that is small enough to be held whole."""

    matrix: Float[np.ndarray, "parameter parameter"]

    def terms(self, jacobian: Float[np.ndarray, "quantity parameter"]) -> list[Term]:
        """Returns J S and J'."""
        return [(jacobian @ self.matrix, jacobian.T)]


class Standardised:
    """The covariance of independent parameters that each have a variance of one: S = I."""

    def terms(self, jacobian: Float[np.ndarray, "quantity parameter"]) -> list[Term]:
        """Returns J and J'."""
        return [(jacobian, jacobian.T)]


def covariance(
    jacobian: Float[np.ndarray, "quantity parameter"], estimates: Covariance
) -> Float[np.ndarray, "quantity quantity"]:
    """Returns J S J', the covariance of the quantities."""
    return np.sum([left @ right for left, right in estimates.terms(jacobian)], axis=0)


def variances(
    jacobian: Float[np.ndarray, "quantity parameter"], estimates: Covariance
) -> Float[np.ndarray, "quantity"]:
    """Returns the diagonal of J S J', without the rest of it."""
    diagonals = [(left * right.T).sum(1) for left, right in estimates.terms(jacobian)]
    # Rounding can leave a variance of zero slightly below it.
    return np.maximum(np.sum(diagonals, axis=0), 0)


def standard_errors(
    jacobian: Float[np.ndarray, "quantity parameter"], estimates: Covariance
) -> Float[np.ndarray, "quantity"]:
    """Returns the standard error of each quantity."""
    return np.sqrt(variances(jacobian, estimates))


@dataclass(frozen=True)
class DeltaMethod:
    """The delta method for any quantity that can be computed from the parameters.

    Compute the quantity at each of `positions`, and pass the values here. The Jacobian is taken by
    central differences, which also serves reference points and projections that come from a search
    for a root. It is taken along the principal axes of S, in standard errors, so that S = I.
    """

    estimate: Float[np.ndarray, "parameter"]
    covariance_root: Float[np.ndarray, "parameter parameter"]  # W, such that S = W W'
    # The values, at `positions`, of a quantity that the fit was constrained to hold fixed.
    constraint: Float[np.ndarray, "position"] | None = None

    @cached_property
    def _principal_axes(
        self,
    ) -> tuple[Float[np.ndarray, "axis parameter"], Float[np.ndarray, "axis"]]:
        """The direction of each, and the standard error along it."""
        directions, errors, _ = np.linalg.svd(self.covariance_root)
        return directions.T, errors

    @cached_property
    def positions(self) -> Float[np.ndarray, "position parameter"]:
        """The estimate, then a step up each principal axis, then a step down each."""
        directions, errors = self._principal_axes
        steps = _STEP * directions * errors.clip(max=1)[:, None]
        return self.estimate + np.vstack([np.zeros(self.estimate.size), steps, -steps])

    def _differences(
        self, values: Float[np.ndarray, "position *shape"]
    ) -> Float[np.ndarray, "axis *shape"]:
        errors = self._principal_axes[1]
        up, down = values[1 : 1 + errors.size], values[1 + errors.size :]
        # A step is _STEP x min(se, 1), so one standard error is max(se, 1) / _STEP steps.
        return ((up - down).T * (errors.clip(min=1) / (2 * _STEP))).T

    def gradients(
        self, values: Float[np.ndarray, "position *shape"]
    ) -> Float[np.ndarray, "axis *shape"]:
        """Returns the change in each quantity for one standard error along each axis.

        Under a constraint with the gradient c, it is the part that leaves c fixed:

            J - c (c' J) / (c' c)
        """
        gradients = self._differences(values)
        if self.constraint is None:
            return gradients
        held = self._differences(self.constraint)
        if not held.any():
            return gradients
        along_constraint = np.multiply.outer(held, np.tensordot(held, gradients, 1))
        return gradients - along_constraint / (held @ held)

    def se(self, values: Float[np.ndarray, "position *shape"]) -> Float[np.ndarray, "*shape"]:
        """Returns the standard error of each quantity."""
        jacobian = self.gradients(values).reshape(self.estimate.size, values[0].size).T
        return standard_errors(jacobian, Standardised()).reshape(values.shape[1:])

    def lognormal_draws(
        self, values: Float[np.ndarray, "position *shape"], normal: Float[np.ndarray, "draw axis"]
    ) -> Float[np.ndarray, "draw *shape"]:
        """Returns draws of quantities that are not negative, as if their logs were jointly normal.

            g(theta_hat) exp(z' d log g)

        Quantities that are drawn from the same standard `normal` numbers z keep their correlation.
        """
        log_gradients = self.gradients(np.log(np.maximum(values, 1e-300)))
        shifts = np.tensordot(normal, log_gradients, 1)
        return values[0] * np.exp(shifts.clip(-_LARGEST_LOG_SHIFT, _LARGEST_LOG_SHIFT))
