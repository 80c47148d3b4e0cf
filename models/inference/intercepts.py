"""Groups of independent random effects, as the latent part of a Laplace approximation.

The prior precision Q is diagonal: 1 / sd^2 for each effect of a group. Other symbols are those of
laplace.py, whose `Latent` and `Prior` these classes are.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from models.arrays import Float
from models.inference import mixed
from models.inference.matrices import Bordered, Cholesky, Factorised
from models.inference.optimiser import Optimum

# Holds at about +-20 an effect that would be infinite, such as that of a year with no zeros.
_RIDGE = 1e-7


class RandomIntercepts:
    def __init__(
        self, design: sparse.csr_array, sizes: Sequence[int], n_field_effects: int = 0
    ) -> None:
        """The design's columns are any fields' effects, then each group's, then the fixed ones."""
        self.design = design
        self.sizes = sizes
        self.n_field_effects = n_field_effects
        self.random = n_field_effects + sum(sizes)
        self.parameters = len(sizes)
        fixed = design[:, self.random :]
        self.typical = np.sqrt(fixed.power(2).sum(0) / np.maximum((fixed != 0).sum(0), 1))
        self.ridge = _RIDGE * self.typical**2
        self.transposed = design.T.tocsr()

    def initial_parameters(self, warm_start: Optimum | None) -> Float[np.ndarray, "parameter"]:
        """Returns the SD of each group to start from."""
        return mixed.first_sds(len(self.sizes), warm_start)

    def leverages(self, factor: Factorised) -> Float[np.ndarray, "row"]:
        """Returns the diagonal of Z M^-1 Z', where `factor` is that of M."""
        return factor.inverse.leverages(self.design[:, : factor.inverse.size])

    def prior(self, parameters: Float[np.ndarray, "parameter"]) -> "InterceptPrior":
        """Returns the prior under the SDs that lead the parameters. It is flat for any fields."""
        sds = mixed.off_zero(parameters[: len(self.sizes)])
        of_intercepts = np.repeat(sds**-2.0, self.sizes)
        return InterceptPrior(
            latent=self,
            sds=sds,
            precisions=np.concatenate([np.zeros(self.n_field_effects), of_intercepts, self.ridge]),
            half_log_det=np.log(of_intercepts).sum() / 2,
        )


@dataclass(frozen=True)
class InterceptPrior:
    latent: RandomIntercepts
    sds: Float[np.ndarray, "group"]
    precisions: Float[np.ndarray, "effect"]  # the diagonal of Q
    half_log_det: float

    def times(self, effects: Float[np.ndarray, "effect"]) -> Float[np.ndarray, "effect"]:
        """Returns Q @ effects."""
        return self.precisions * effects

    def factor(self, weights: Float[np.ndarray, "row"]) -> Factorised:
        """Returns the factorisation of Q + Z' diag(weights) Z."""
        design, sizes = self.latent.design, self.latent.sizes
        values = design.data * np.repeat(weights, np.diff(design.indptr))
        weighted = sparse.csr_array((values, design.indices, design.indptr), design.shape)
        gram = Bordered.of(self.latent.transposed @ weighted, sizes[0] if sizes else 0)
        return Cholesky(gram.scaled(np.ones_like(self.precisions), self.precisions))

    def gradient(
        self,
        factor: Factorised,
        effects: Float[np.ndarray, "effect"],
        adjoint: Float[np.ndarray, "effect"],
    ) -> Float[np.ndarray, "group"]:
        """Returns the gradient of L in each group's SD, a sum over the group's effects j:

        dL/dsd = sum_j (1 - (H_I^-1[j, j] + b_j (b_j - 2 a_j)) / sd^2) / sd
        """
        intercepts = slice(self.latent.n_field_effects, self.latent.random)
        variances = factor.inverse.diagonal()[intercepts]
        squares = variances + (effects * (effects - 2 * adjoint))[intercepts]
        by_effect = 1 - squares * self.precisions[intercepts]
        return mixed.group_sums(by_effect, self.latent.sizes) / self.sds
