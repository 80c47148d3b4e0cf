"""The yearly index from the cells' predictions, by the delta method and by the bootstrap."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from models.indices.grid import Prediction
from models.indices.regression import Fit
from models.inference import delta

_ROWS_AT_ONCE, _REPLICATES_AT_ONCE = 1024, 250


@dataclass(frozen=True)
class Series:
    """By year. A year that cannot be estimated is NaN."""

    estimate: np.ndarray
    covariance: np.ndarray

    @property
    def se(self) -> np.ndarray:
        return np.sqrt(np.maximum(self.covariance.diagonal(), 0)) + 0 * self.estimate

    def scaled(self, factors: np.ndarray) -> "Series":
        return Series(self.estimate * factors, self.covariance * factors * factors[:, None])

    def relative(self) -> "Series":
        known = np.isfinite(self.estimate)
        if not known.any():
            return self
        mean = self.estimate[known].mean()
        ratio = self.estimate / mean
        slopes = (np.eye(known.size) - np.outer(np.nan_to_num(ratio), known) / known.sum()) / mean
        return Series(ratio, slopes @ self.covariance @ slopes.T)


def _resampled_effects(fit: Fit, count: int, rng: np.random.Generator) -> np.ndarray:
    """Changes in the effects when Pearson residuals are resampled, as [effect, replicate].

    One scoring step (Moulton and Zeger 1991), which for a lognormal model is the whole refit.
    """
    data, rows = fit.data, fit.data.indicators @ fit.basis
    if data.is_gaussian:
        residuals = data.y - fit.predictor
        information = (fit.basis.T @ data.cross_products.gram @ fit.basis).toarray()
    else:
        family, usable = data.likelihood.family, np.flatnonzero(~fit.unbounded)
        mean = family.mean(fit.predictor[usable])
        sd = np.sqrt(family.variance(mean, fit.mixed.shape))
        rows = sparse.diags_array(family.mean_derivative(mean) / sd) @ rows[usable]
        residuals, information = (data.y[usable] - mean) / sd, (rows.T @ rows).toarray()
        information += np.diag(1e-9 * information.diagonal() + 1e-12)
    scores = np.zeros((fit.rank, count))
    if not residuals.size:
        return scores
    pool = (residuals - residuals.mean()).astype(np.float32)  # so that more of it is in the cache
    for start in range(0, pool.size, _ROWS_AT_ONCE):
        some = rows[start : start + _ROWS_AT_ONCE].T.astype(np.float32)
        for first in range(0, count, _REPLICATES_AT_ONCE):
            own = scores[:, first : first + _REPLICATES_AT_ONCE]
            own += some @ pool.take(rng.integers(pool.size, size=(some.shape[1], own.shape[1])))
    return np.linalg.solve(information, scores)


@dataclass(frozen=True)
class Cells:
    """Catch rates by year and area, from each part's predictions."""

    predictions: Sequence[Prediction]
    areas: int
    bias_correction: bool
    added: float  # to the response before its log was taken

    def _rates(self, shifts: Sequence[np.ndarray]) -> np.ndarray:
        """[cell, replicate], with these changes to each part's predictors."""
        rates = np.ones(1)
        for one, shift in zip(self.predictions, shifts, strict=True):
            predictor = one.predictor[:, None] + shift
            if one.fit.data.is_gaussian and self.bias_correction:
                predictor = predictor + np.exp(2 * one.fit.mixed.shape[0]) / 2
            is_logit = one.fit.data.family == "bernoulli"
            rates = rates * (special.expit(predictor) if is_logit else np.exp(predictor))
        rates[list(self.obstacles)] = np.nan
        rates[self._nothing] = 0
        return rates

    @cached_property
    def _nothing(self) -> np.ndarray:
        return np.any([one.nothing for one in self.predictions], axis=0)

    @cached_property
    def obstacles(self) -> dict[int, str]:
        every = (item for one in self.predictions for item in one.obstacles.items())
        return {cell: reason for cell, reason in every if not self._nothing[cell]}

    @cached_property
    def _gross(self) -> np.ndarray:
        return self._rates([np.zeros(1)] * len(self.predictions))[:, 0]

    def _slope(self, one: Prediction) -> np.ndarray:
        is_logit = one.fit.data.family == "bernoulli"
        return np.nan_to_num(self._gross) * (special.expit(-one.predictor) if is_logit else 1)

    def rates(self) -> tuple[np.ndarray, np.ndarray]:
        """And their standard errors."""
        variances = sum(self._slope(one) ** 2 * one.variances() for one in self.predictions)
        return self._gross - self.added, np.sqrt(variances) + 0 * self._gross

    def _summing(self, weights: np.ndarray) -> sparse.csr_array:
        years = sparse.eye_array(self._gross.size // self.areas)
        return sparse.kron(years, weights[None] / weights.sum(), format="csr")

    def index(self, weights: np.ndarray) -> Series:
        """The parts' errors are independent, as they share no parameter."""
        summing, covariance = self._summing(weights), np.zeros(1)
        for one in self.predictions:
            by_cell = summing @ sparse.diags_array(self._slope(one))
            unseen = (by_cell @ one.unseen).toarray()
            seen = delta.covariance((by_cell @ one.slopes).toarray(), one.fit.mixed.covariance)
            covariance = covariance + seen + unseen @ unseen.T
        return Series(summing @ self._gross - self.added, covariance)

    def bootstrap(self, weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        """[year, replicate]"""
        shifts = [one.slopes @ _resampled_effects(one.fit, count, rng) for one in self.predictions]
        return self._summing(weights) @ self._rates(shifts) - self.added
