"""A fitted mixed model, whichever way it was fitted. It may have no random effects.

Its effects are one vector: any fields, each group of random effects from the largest group, and
then the fixed effects.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from models.arrays import Float, Num
from models.inference.delta import Term
from models.inference.matrices import Factorised
from models.inference.optimiser import Optimum

# A standard deviation is a signed scale on standard normal effects, which makes zero an ordinary
# point for the optimiser. Gradients divide by it, so it stays at least this far from zero.
SMALLEST_SD = 1e-6
_STARTING_SD = 0.5
_SMALLEST_STARTING_SD = 0.1


def first_sds(count: int, warm_start: Optimum | None) -> Float[np.ndarray, "group"]:
    """Returns starting values for the SDs of the random effects.

    None is near zero, where the gradient vanishes whatever the data.
    """
    if warm_start is None:
        return np.full(count, _STARTING_SD)
    return np.maximum(np.abs(warm_start.position[:count]), _SMALLEST_STARTING_SD)


def off_zero(sds: Float[np.ndarray, "group"]) -> Float[np.ndarray, "group"]:
    """Returns the signed SDs, each at least SMALLEST_SD from zero."""
    return np.copysign(np.maximum(np.abs(sds), SMALLEST_SD), sds)


def scales(
    sds: Float[np.ndarray, "group"], sizes: Sequence[int], fixed: int
) -> Float[np.ndarray, "effect"]:
    """Returns the scale of each effect: its group's SD if it is random, and one if it is fixed."""
    return np.concatenate([np.repeat(sds, sizes), np.ones(fixed)])


def group_sums(
    values: Float[np.ndarray, "effect"], sizes: Sequence[int]
) -> Num[np.ndarray, "group"]:
    """Returns the sum over each group's effects. Any values after the last group are ignored."""
    groups = np.repeat(np.arange(len(sizes)), sizes)
    return np.bincount(groups, values[: groups.size], len(sizes))


@dataclass(frozen=True)
class Covariance:
    """The covariance of the effects, for `models.inference.delta`. It is never formed.

        S = D H^-1 D + U K U'

    H is the Hessian of the joint negative log density by the scaled effects, and D = diag(scale).
    The second term has a low rank. It adds what H leaves out, such as the errors of the SDs.
    """

    factor: Factorised  # of H
    scale: Float[np.ndarray, "effect"]
    directions: Float[np.ndarray, "effect rank"]  # U
    weights: Float[np.ndarray, "rank rank"]  # K

    def terms(self, jacobian: Float[np.ndarray, "quantity effect"]) -> list[Term]:
        """Returns the factors of J S J' = (J D) H^-1 (J D)' + (J U) K (J U)'."""
        scaled = jacobian * self.scale
        low_rank = jacobian @ self.directions
        return [(scaled, self.factor.solve(scaled.T)), (low_rank @ self.weights, low_rank.T)]

    def diagonal(self) -> Float[np.ndarray, "effect"]:
        """Returns the variance of each effect. The selected inverse of H has it, with no solve."""
        conditional = self.scale**2 * self.factor.inverse.diagonal()
        low_rank = (self.directions @ self.weights * self.directions).sum(1)
        return np.maximum(conditional + low_rank, 0)


@dataclass(frozen=True)
class MixedFit:
    """The estimates of a mixed model, their errors, and whether the optimiser reached them."""

    effects: Float[np.ndarray, "effect"]
    covariance: Covariance
    sds: Float[np.ndarray, "group"]
    # The family's, on its working scale. That of a Gaussian is log sigma.
    shape: Float[np.ndarray, "shape"]
    # The standard errors of the log of each SD, and then of the shape.
    errors: Float[np.ndarray, "group+shape"]
    neg_log_lik: float
    effective_parameters: float  # the fixed and random effects' degrees of freedom
    max_gradient: float
    converged: bool
    optimum: Optimum
    # Under the Laplace approximation: each effect's mean less its mode. Otherwise it is empty.
    skew: Float[np.ndarray, "skewed_effect"] = field(default_factory=lambda: np.zeros(0))

    @property
    def field_span(self) -> slice:
        """Where the parameters of any fields are in the optimum: between the SDs and the shape."""
        start = self.sds.size
        stop = self.optimum.position.size - self.shape.size
        return slice(start, max(start, stop))
