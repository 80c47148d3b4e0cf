"""The yearly index from the cells' predictions, by the delta method and by the bootstrap.

    I_y = sum_a w_a r_ya - c

r_ya is the product of the parts' mean responses in year y and area a, the areas' weights w_a sum to
one, and c is any constant that was added to the response before its log was taken.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from models.arrays import Bool, Float
from models.indices.grid import Prediction
from models.indices.regression import Fit
from models.inference import delta

_ROWS_AT_ONCE = 1024
_REPLICATES_AT_ONCE = 250


@dataclass(frozen=True)
class IndexSeries:
    """An index by year. A year that cannot be estimated is NaN."""

    estimate: Float[np.ndarray, "year"]
    covariance: Float[np.ndarray, "year year"]

    @property
    def se(self) -> Float[np.ndarray, "year"]:
        """The standard error, which is NaN where there is no estimate."""
        se = np.sqrt(np.maximum(self.covariance.diagonal(), 0))
        return np.where(np.isfinite(self.estimate), se, np.nan)

    def scaled(self, factors: Float[np.ndarray, "year"]) -> "IndexSeries":
        """Returns the index with each year multiplied by a constant."""
        return IndexSeries(self.estimate * factors, self.covariance * factors * factors[:, None])

    def relative(self) -> "IndexSeries":
        """Returns the index over its mean m in the n years that have an estimate.

        R_y = I_y / m,    dR_y / dI_k = ([y = k] - R_y / n) / m
        """
        known = np.isfinite(self.estimate)
        if not known.any():
            return self
        mean = self.estimate[known].mean()
        ratio = self.estimate / mean
        jacobian = (np.eye(known.size) - np.outer(np.nan_to_num(ratio), known) / known.sum()) / mean
        return IndexSeries(ratio, delta.covariance(jacobian, delta.Dense(self.covariance)))


def _resampled_effects(
    fit: Fit, count: int, rng: np.random.Generator
) -> Float[np.ndarray, "effect replicate"]:
    """Returns the changes in the effects when the Pearson residuals are resampled.

        change = (X' W X)^-1 X' W^(1/2) e,    W = diag((d mean / d predictor)^2 / variance)

    e is a sample of the centred residuals. This is one scoring step (Moulton and Zeger 1991), which
    for a lognormal model is the whole refit.
    """
    data = fit.data
    design = data.indicators @ fit.basis
    if data.is_gaussian:
        residuals = data.y - fit.predictor
        information = (fit.basis.T @ data.cross_products.gram @ fit.basis).toarray()
    else:
        family = data.likelihood.family
        usable = np.flatnonzero(~fit.unbounded)
        mean = family.mean(fit.predictor[usable])
        sd = np.sqrt(family.variance(mean, fit.mixed.shape))
        design = sparse.diags_array(family.mean_derivative(mean) / sd) @ design[usable]
        residuals = (data.y[usable] - mean) / sd
        information = (design.T @ design).toarray()
        information += np.diag(1e-9 * information.diagonal() + 1e-12)
    scores = np.zeros((fit.rank, count))
    if not residuals.size:
        return scores
    pool = (residuals - residuals.mean()).astype(np.float32)  # so that more of it is in the cache
    for first_row in range(0, pool.size, _ROWS_AT_ONCE):
        transposed = design[first_row : first_row + _ROWS_AT_ONCE].T.astype(np.float32)
        for first_replicate in range(0, count, _REPLICATES_AT_ONCE):
            batch = scores[:, first_replicate : first_replicate + _REPLICATES_AT_ONCE]
            drawn = rng.integers(pool.size, size=(transposed.shape[1], batch.shape[1]))
            batch += transposed @ pool.take(drawn)
    return np.linalg.solve(information, scores)


@dataclass(frozen=True)
class CellRates:
    """Catch rates by year and area, from each part's predictions."""

    predictions: Sequence[Prediction]
    area_count: int
    bias_correction: bool
    added: float  # to the response before its log was taken

    def _shifted_rates(
        self, shifts: Sequence[Float[np.ndarray, "#cell replicate"]]
    ) -> Float[np.ndarray, "cell replicate"]:
        """Returns r, with these changes to each part's predictors."""
        rates = np.ones(1)
        for prediction, shift in zip(self.predictions, shifts, strict=True):
            fit = prediction.fit
            predictor = prediction.predictor[:, None] + shift
            if fit.data.is_gaussian and self.bias_correction:
                predictor = predictor + np.exp(2 * fit.mixed.shape[0]) / 2  # sigma^2 / 2
            inverse_link = special.expit if fit.data.family == "bernoulli" else np.exp
            rates = rates * inverse_link(predictor)
        rates[list(self.not_estimable)] = np.nan
        rates[self._is_zero] = 0
        return rates

    @cached_property
    def _is_zero(self) -> Bool[np.ndarray, "cell"]:
        return np.any([prediction.is_zero for prediction in self.predictions], axis=0)

    @cached_property
    def not_estimable(self) -> dict[int, str]:
        """The reason, by cell. A cell that one part puts at zero needs no estimate of the other."""
        return {
            cell: reason
            for prediction in self.predictions
            for cell, reason in prediction.not_estimable.items()
            if not self._is_zero[cell]
        }

    @cached_property
    def _gross_rates(self) -> Float[np.ndarray, "cell"]:
        """r, from which the added constant has not been taken."""
        return self._shifted_rates([np.zeros((1, 1))] * len(self.predictions))[:, 0]

    def _gradient(self, prediction: Prediction) -> Float[np.ndarray, "cell"]:
        """Returns dr / d predictor of one part: r (1 - p) for the logit, and r for the log."""
        rates = np.nan_to_num(self._gross_rates)
        if prediction.fit.data.family == "bernoulli":
            return rates * special.expit(-prediction.predictor)
        return rates

    def rates(self) -> tuple[Float[np.ndarray, "cell"], Float[np.ndarray, "cell"]]:
        """Returns each cell's rate and its standard error, or NaN if it cannot be estimated."""
        variances = sum(
            self._gradient(prediction) ** 2 * prediction.variances()
            for prediction in self.predictions
        )
        se = np.where(np.isfinite(self._gross_rates), np.sqrt(variances), np.nan)
        return self._gross_rates - self.added, se

    def _averaging(
        self, weights: Float[np.ndarray, "area"]
    ) -> Float[sparse.csr_array, "year cell"]:
        years = sparse.eye_array(self._gross_rates.size // self.area_count)
        return sparse.kron(years, weights[None] / weights.sum(), format="csr")

    def index(self, weights: Float[np.ndarray, "area"]) -> IndexSeries:
        """Returns the weighted mean of the areas' rates in each year, and its covariance.

        The parts' covariances add, as they share no parameter.
        """
        averaging = self._averaging(weights)
        covariance = np.zeros(1)
        for prediction in self.predictions:
            by_predictor = averaging @ sparse.diags_array(self._gradient(prediction))
            by_effect = (by_predictor @ prediction.jacobian).toarray()
            by_new_level = (by_predictor @ prediction.new_level_jacobian).toarray()
            covariance = (
                covariance
                + delta.covariance(by_effect, prediction.fit.mixed.covariance)
                + delta.covariance(by_new_level, delta.Standardised())
            )
        return IndexSeries(averaging @ self._gross_rates - self.added, covariance)

    def bootstrap(
        self, weights: Float[np.ndarray, "area"], count: int, rng: np.random.Generator
    ) -> Float[np.ndarray, "year replicate"]:
        """Returns `count` replicates of the index, from resampled residuals."""
        shifts = [
            prediction.jacobian @ _resampled_effects(prediction.fit, count, rng)
            for prediction in self.predictions
        ]
        return self._averaging(weights) @ self._shifted_rates(shifts) - self.added
