"""What a fitted mixed model is, whichever way it was fitted. It may have no random effects.

Its effects are one vector: any fields, each group of random ones from the largest, and the fixed.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from models.inference.matrices import Factorised
from models.inference.optimiser import Optimum

# A standard deviation is a signed scale on standard normal effects, which makes zero an ordinary
# point for the optimiser. Gradients divide by it, so it stays this far off.
SMALLEST_SD = 1e-6
_FIRST_SD, _LEAST_FIRST_SD = 0.5, 0.1


def first_sds(count: int, like: Optimum | None) -> np.ndarray:
    """Never near zero, where the gradient vanishes whatever the data."""
    if like is None:
        return np.full(count, _FIRST_SD)
    return np.maximum(np.abs(like.position[:count]), _LEAST_FIRST_SD)


def off_zero(sds: np.ndarray) -> np.ndarray:
    return np.copysign(np.maximum(np.abs(sds), SMALLEST_SD), sds)


def scales(sds: np.ndarray, sizes: Sequence[int], fixed: int) -> np.ndarray:
    return np.concatenate([np.repeat(sds, sizes), np.ones(fixed)])


def group_sums(values: np.ndarray, sizes: Sequence[int]) -> np.ndarray:
    groups = np.repeat(np.arange(len(sizes)), sizes)
    return np.bincount(groups, values[: groups.size], len(sizes))


@dataclass(frozen=True)
class Covariance:
    """diag(scale) H^-1 diag(scale) + U K U', which is never formed."""

    factor: Factorised
    scale: np.ndarray
    directions: np.ndarray  # U
    weights: np.ndarray  # K

    def of(self, rows: np.ndarray) -> np.ndarray:
        """The covariance of these combinations of the effects."""
        scaled, along = rows * self.scale, rows @ self.directions
        return scaled @ self.factor.solve(scaled.T) + along @ self.weights @ along.T

    def variances(self, rows: np.ndarray | None = None) -> np.ndarray:
        """Of these combinations, or of each effect."""
        if rows is None:
            given, along = self.scale**2 * self.factor.inverse.diagonal(), self.directions
        else:
            scaled, along = rows * self.scale, rows @ self.directions
            given = (scaled * self.factor.solve(scaled.T).T).sum(1)
        return np.maximum(given + (along @ self.weights * along).sum(1), 0)


@dataclass(frozen=True)
class MixedFit:
    effects: np.ndarray
    covariance: Covariance
    sds: np.ndarray
    shape: np.ndarray  # the family's, on its working scale; of a Gaussian, log sigma
    errors: np.ndarray  # of the log of each SD, and then of the shape
    neg_log_lik: float
    effective_parameters: float  # the fixed and random effects' degrees of freedom
    max_gradient: float
    converged: bool
    optimum: Optimum
    # Under the Laplace approximation: how far the random effects' mean is from their mode.
    skew: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @property
    def of_fields(self) -> slice:
        """Where the parameters of any fields are in the optimum."""
        return slice(
            self.sds.size, max(self.sds.size, self.optimum.position.size - self.shape.size)
        )
