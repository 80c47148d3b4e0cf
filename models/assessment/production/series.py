"""Lays each abundance index out on the production model's years, with its variance and timing."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Bool, Float, Int
from models.assessment.data import IndexSeries
from models.assessment.production.settings import IndexSettings, MeanCv, ProductionSettings
from models.base import ModelError
from models.results import listed


@dataclass(frozen=True)
class Series:
    """An index on the model's years, NaN where it has no value."""

    label: str
    address: str  # block.series
    settings: IndexSettings
    values: Float[np.ndarray, "year"]
    known_variance: Float[np.ndarray, "year"]  # of the log: cv^2 + fixed_sd^2
    time_of_year: Float[np.ndarray, "year"]  # of each value, from 0 to 1; 0 where there is none
    scale: float  # by which the source's values were divided
    in_tonnes: bool
    last_fitted_year: int  # a peel leaves later values out of the likelihood

    def parameter(self, family: str) -> str | None:
        """Returns the name of this series' parameter in one of INDEX_FAMILIES, if it has one."""
        separate_name = f"{family}_{self.label}"
        if family in ("b", "sigma"):
            sharing = self.settings.hyperstability if family == "b" else self.settings.sigma
            if sharing == "shared":
                return family
            return separate_name if sharing == "separate" else None
        change = "random_walk" if family == "q_walk_sd" else "trend"
        return separate_name if self.settings.q_change == change else None


INDEX_FAMILIES = ("b", "sigma", "q_walk_sd", "q_growth")


def in_period(
    years: Int[np.ndarray, "year"], settings: ProductionSettings
) -> Bool[np.ndarray, "year"]:
    first = settings.first_year or -math.inf
    last = settings.last_year or math.inf
    return (years >= first) & (years <= last)


def _index_in_period(
    index: IndexSeries, years: Int[np.ndarray, "year"], settings: ProductionSettings
) -> IndexSeries:
    excluded = settings.options_of(index.address).exclude_years
    keep = in_period(index.years, settings) & ~np.isin(index.years, excluded)
    index = replace(
        index,
        years=index.years[keep],
        values=index.values[keep],
        cv=index.cv[keep],
        months=None if index.months is None else index.months[keep],
    )
    if not index.years.size:
        raise ModelError(f"index {index.address} has no value in {years[0]}-{years[-1]}")
    if index.years.min() < years[0]:
        raise ModelError(
            f"index {index.address} starts in {index.years.min()}, before the catch ({years[0]}). "
            f"Add the earlier catches, or set first_year = {years[0]} to leave those values out."
        )
    if index.years.max() > years[-1]:
        raise ModelError(
            f"index {index.address} runs to {index.years.max()}, but the catch ends in "
            f"{years[-2]}. Add the later catches, or set last_year = {years[-1]}."
        )
    if (index.values == 0).any():
        raise ModelError(
            f"index {index.address} is zero in {index.years[index.values == 0][0]}, which has no "
            "log. To fit the other years, list that one under exclude_years."
        )
    if np.unique(index.years).size < index.years.size or not (index.values > 0).all():
        raise ModelError(f"index {index.address} needs one positive value a year at most")
    return index


def _variance_from_cv(
    index: IndexSeries, indices: Sequence[IndexSeries], options: IndexSettings
) -> Float[np.ndarray, "observation"] | float:
    """Returns cv^2 for each value; or the mean cv^2 of another series; or 0 if there is no CV."""
    if isinstance(options.cv, MeanCv):
        name = options.cv.mean_of
        matches = [other for other in indices if name in (other.block, other.address)]
        if len(matches) != 1:
            known = ", ".join(other.address for other in indices)
            raise ModelError(f'cv.mean_of = "{name}" must name exactly one of: {known}')
        cv = matches[0].cv[~np.isin(matches[0].years, options.cv.exclude_years)]
        if not cv.size or np.isnan(cv).any():
            raise ModelError(f'cv.mean_of = "{name}" needs a CV in every year that it averages')
        return float(np.mean(cv**2))
    missing = np.isnan(index.cv)
    if options.cv == "none" or missing.all():
        return 0.0
    if missing.any():
        raise ModelError(
            f"index {index.address} has a CV in some years but not in "
            f"{', '.join(map(str, index.years[missing]))}, which would weigh those years most. "
            'Fill them in, list them in exclude_years, or set cv = "none".'
        )
    return index.cv**2


def _time_of_year(
    index: IndexSeries, options: IndexSettings
) -> Float[np.ndarray, "observation"] | float:
    """Biomass changes linearly through a year, so its mean over the year is that of the middle."""
    if options.month == "mean":
        return 0.5
    if options.month is not None:
        return (options.month - 1) / 12
    if index.months is None or (missing := np.isnan(index.months)).all():
        return 0.0
    if missing.any():
        raise ModelError(
            f"index {index.address} has a month in some years but not in "
            f"{listed(index.years[missing].tolist())}. Fill them in, or give one month for all "
            f'years as index."{index.address}".month.'
        )
    return (index.months - 1) / 12


def _series(
    label: str,
    index: IndexSeries,
    indices: Sequence[IndexSeries],
    years: Int[np.ndarray, "year"],
    options: IndexSettings,
) -> Series:
    known = np.broadcast_to(
        _variance_from_cv(index, indices, options) + options.fixed_sd**2, index.years.shape
    )
    if options.sigma == "none" and not (known > 0).all():
        raise ModelError(
            f'index {index.address} has no variance: sigma = "none" needs a CV or a fixed_sd'
        )
    rows = index.years - years[0]
    scale = float(index.values.mean()) if options.scale_to_mean else 1.0
    values = np.full(years.size, np.nan)
    values[rows] = index.values / scale
    variance = np.full(years.size, known.mean())
    variance[rows] = known
    time_of_year = np.zeros(years.size)
    time_of_year[rows] = _time_of_year(index, options)
    return Series(
        label=label,
        address=index.address,
        settings=options,
        values=values,
        known_variance=variance,
        time_of_year=time_of_year,
        scale=scale,
        in_tonnes=index.in_tonnes and not options.scale_to_mean,
        last_fitted_year=int(index.years.max()),
    )


def series_of(
    indices: Sequence[IndexSeries], years: Int[np.ndarray, "year"], settings: ProductionSettings
) -> tuple[Series, ...]:
    """Returns the series to fit, or raises a ModelError that says why one cannot be used."""
    indices = [_index_in_period(index, years, settings) for index in indices]
    for key in settings.index:
        if not any(key in (index.block, index.address) for index in indices):
            known = ", ".join(index.address for index in indices)
            raise ModelError(f'index."{key}" matches none of the fitted series: {known}')
    name_counts = Counter(index.name for index in indices)
    series = []
    for index in indices:
        label = index.name if name_counts[index.name] == 1 else index.address
        series.append(_series(label, index, indices, years, settings.options_of(index.address)))
    return tuple(series)
