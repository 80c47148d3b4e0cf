"""Groups of independent random effects, as the latent part of a Laplace approximation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from models.inference import mixed
from models.inference.matrices import Bordered, Cholesky, Factorised
from models.inference.optimiser import Optimum

# Holds at about +-20 an effect that would be infinite, such as that of a year with no zeros.
_RIDGE = 1e-7


class RandomIntercepts:
    def __init__(
        self, design: sparse.csr_array, sizes: Sequence[int], n_field_effects: int = 0
    ) -> None:
        """`before` counts other random effects, which come first."""
        self.design, self.sizes, self.n_field_effects = design, sizes, n_field_effects
        self.random, self.parameters = n_field_effects + sum(sizes), len(sizes)
        fixed = design[:, self.random :]
        self.typical = np.sqrt(fixed.power(2).sum(0) / np.maximum((fixed != 0).sum(0), 1))
        self.ridge = _RIDGE * self.typical**2
        self.transposed = design.T.tocsr()

    def initial_parameters(self, like: Optimum | None) -> np.ndarray:
        return mixed.first_sds(len(self.sizes), like)

    def leverages(self, factor: Factorised) -> np.ndarray:
        return factor.inverse.leverages(self.design[:, : factor.inverse.size])

    def prior(self, parameters: np.ndarray) -> "InterceptPrior":
        sds = mixed.off_zero(parameters[: len(self.sizes)])
        own = np.repeat(sds**-2.0, self.sizes)
        precisions = np.concatenate([np.zeros(self.n_field_effects), own, self.ridge])
        return InterceptPrior(self, sds, precisions, np.log(own).sum() / 2)


@dataclass(frozen=True)
class InterceptPrior:
    latent: RandomIntercepts
    sds: np.ndarray
    precisions: np.ndarray
    half_log_det: float

    def times(self, effects: np.ndarray) -> np.ndarray:
        return self.precisions * effects

    def factor(self, weights: np.ndarray) -> Factorised:
        design, sizes = self.latent.design, self.latent.sizes
        values = design.data * np.repeat(weights, np.diff(design.indptr))
        weighted = sparse.csr_array((values, design.indices, design.indptr), design.shape)
        gram = Bordered.of(self.latent.transposed @ weighted, sizes[0] if sizes else 0)
        return Cholesky(gram.scaled(np.ones_like(self.precisions), self.precisions))

    def gradient(self, factor: Factorised, effects: np.ndarray, adjoint: np.ndarray) -> np.ndarray:
        own = slice(self.latent.n_field_effects, self.latent.random)
        squares = factor.inverse.diagonal()[own] + (effects * (effects - 2 * adjoint))[own]
        return mixed.group_sums(1 - squares * self.precisions[own], self.latent.sizes) / self.sds
