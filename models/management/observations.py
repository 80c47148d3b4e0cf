"""The index series that rules follow, and how their future values follow the stock."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from models.arrays import Float
from models.base import ModelError
from models.management.calendar import History
from models.management.ensemble import Ensemble, FittedIndex

FEWEST_INDEX_VALUES = 3
_ROUNDS = 20  # of weighting, which settles in a few
_LEAST_VARIANCE = 1e-12


class ObservedIndex(NamedTuple):
    address: str  # block.series
    values: Mapping[int, float]  # by year
    cv: Mapping[int, float] = {}  # of the years that have one

    @property
    def typical_cv(self) -> float:
        """Returns the median CV, or 0 if it has none."""
        return float(np.median(list(self.cv.values()))) if self.cv else 0.0

    def cv_in(self, years: Iterable[int]) -> Float[np.ndarray, "year"]:
        """Returns each year's CV. A year with none counts as a typical one."""
        typical = self.typical_cv
        return np.array([self.cv.get(year, typical) for year in years])


Indices = Mapping[str, ObservedIndex]  # by their names in the rules


def _regression(
    residuals: Float[np.ndarray, "path year"], cv: Float[np.ndarray, "year"]
) -> tuple[Float[np.ndarray, "path"], Float[np.ndarray, "path"]]:
    """Returns log q and the SD of a typical value, where log I - b log B ~ N(log q, cv^2 + s^2).

    s^2 is the maximum-likelihood estimate, found by reweighting:

        w = 1 / (cv^2 + s^2),   log q = sum(w r) / sum(w),
        s^2 = sum(w^2 ((r - log q)^2 - cv^2)) / sum(w^2)
    """
    extra = residuals.var(1, keepdims=True)
    for _ in range(_ROUNDS):
        weights = 1 / np.maximum(cv**2 + extra, _LEAST_VARIANCE)
        log_q = np.average(residuals, axis=1, weights=weights, keepdims=True)
        excess = (residuals - log_q) ** 2 - cv**2
        extra = np.average(excess, axis=1, weights=weights**2, keepdims=True).clip(0)
    return log_q[:, 0], np.sqrt(np.median(cv) ** 2 + extra[:, 0])


def index_model(
    ensemble: Ensemble, history: History, index: ObservedIndex, b: float | None = None
) -> FittedIndex:
    """Returns each path's q, exponent and SD for a series, with no NaN.

    They are the assessment's own where it has them. Otherwise the exponent is 1, and q and the SD
    are fitted to the path's past, with each value weighed by its CV. A stated exponent `b` replaces
    the assessment's, and q is then fitted again.
    """
    biomass = ensemble.trajectories()["biomass"]
    unknown = np.full(len(biomass), np.nan)
    fitted = ensemble.fitted_index(index.address) or FittedIndex(unknown, unknown, unknown)
    if b is not None:
        fitted = fitted._replace(log_q=unknown, b=np.full(len(biomass), b))
    exponent = np.where(np.isnan(fitted.b), 1.0, fitted.b)

    first = int(history.years[0])
    years = [
        year
        for year in range(first, first + biomass.shape[1])
        if index.values.get(year, 0) > 0 and year not in fitted.excluded_years
    ]
    if len(years) < FEWEST_INDEX_VALUES:
        raise ModelError(
            f"{index.address} needs {FEWEST_INDEX_VALUES} values in the years of the catch"
        )
    cv = index.cv_in(years)
    log_values = np.log([index.values[year] for year in years])
    log_biomass = np.log(biomass[:, np.array(years) - first].clip(1e-300))
    log_q, sd = _regression(log_values - exponent[:, None] * log_biomass, cv)
    return fitted._replace(
        log_q=np.where(np.isnan(fitted.log_q), log_q, fitted.log_q),
        b=exponent,
        sd=np.where(np.isnan(fitted.sd), sd, fitted.sd),
    )
