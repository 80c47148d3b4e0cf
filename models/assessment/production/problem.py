"""Checks settings against data, and resolves them into one fully specified fit."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Bool, Float, Int, Num
from models.assessment.data import Catch, IndexSeries
from models.assessment.production.density import CORE
from models.assessment.production.settings import IndexSettings, MeanCv, ProductionSettings
from models.assessment.production.unused import idle_settings
from models.assessment.protocol import Peel
from models.base import ModelError
from models.biology.surplus_production import FOX_Z
from models.inference.parameters import prior_quantiles
from models.inference.priors import Distribution, LogUniform, Uniform, lognormal

MIN_YEARS = 5
DEFAULT_K_OVER_MAX_CATCH = 8.0


@dataclass(frozen=True)
class Series:
    """An index on the model's years, NaN where it has no value."""

    label: str
    address: str  # block.series
    settings: IndexSettings
    values: Float[np.ndarray, "year"]
    known_variance: Float[np.ndarray, "year"]  # of the log: cv^2 + fixed_sd^2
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


@dataclass(frozen=True)
class Problem:
    """A fully specified fit. `years` runs to the year after the last catch."""

    years: Int[np.ndarray, "year"]
    catch: Num[np.ndarray, "year-1"]
    series: tuple[Series, ...]
    priors: dict[str, Distribution | float]
    settings: ProductionSettings
    last_data_year: int
    # Where the data and the catch end for a retrospective peel. Later catches only drive forecasts.
    last_fitted_year: int
    last_known_catch_year: int
    idle_settings: tuple[str, ...] = ()  # warnings of those that change nothing, given the data

    def peeled(self, peel: Peel) -> "Problem":
        """Returns the problem with the data that it would have had so many years ago."""
        last_catch_year = int(self.years[-2])
        if peel.keeps_lags:
            last_year = self.last_data_year - peel.years
            last_known_catch_year = last_catch_year - peel.years
        else:
            last_year = last_known_catch_year = self.last_index_year - peel.years
        series = []
        for one in self.series:
            end = int(self.years[np.isfinite(one.values)][-1])
            cut = peel.last_year_of(one.address, end, last_catch_year, self.last_index_year)
            series.append(replace(one, last_fitted_year=min(cut, last_year)))
        return replace(
            self,
            series=tuple(series),
            last_fitted_year=last_year,
            last_known_catch_year=last_known_catch_year,
        )

    def prior_warnings(self) -> list[str]:
        """Returns warnings of priors and settings that are unused, defaults or in a wrong unit."""
        stated = self.settings.priors.model_fields_set
        switches = {
            "b": "hyperstability",
            "sigma": "sigma",
            "q_walk_sd": "q_change",
            "q_growth": "q_change",
        }
        warnings = [
            f"priors.{family} is set, but no index's {switch} uses it."
            for family, switch in switches.items()
            if family in stated and not any(series.parameter(family) for series in self.series)
        ]
        warnings += self.idle_settings
        if defaults := [name for name in ("k", "r") if name not in stated]:
            warnings.append(
                f"The prior of {' and '.join(defaults)} is Otolith's default. The scale of the "
                "results leans on it: set it from what is known of the stock."
            )
        k = self.priors["k"]
        median = prior_quantiles(k, 0.5) if isinstance(k, Distribution) else k
        if median < self.catch.max():
            warnings.append(
                f"The prior of k centres on {median:,.0f} t, below the largest catch "
                f"({self.catch.max():,.0f} t). Is it in tonnes?"
            )
        for series in self.series:
            q = series.settings.q
            flat = isinstance(q, Uniform | LogUniform) and not q.lower and q.upper is None
            if not flat and not series.in_tonnes:
                warnings.append(
                    f"The prior of q for {series.label} ties it to biomass in tonnes, but the "
                    "series is not a mass. If it is one, state its unit in the source."
                )
        return warnings

    @property
    def index_values(self) -> Float[np.ndarray, "series year"]:
        """Returns every series' values, with NaN where it has none."""
        return np.array([series.values for series in self.series])

    @property
    def last_index_year(self) -> int:
        """Returns the last year in which any series has a value, fitted or not."""
        return int(self.years[np.isfinite(self.index_values).any(0)][-1])

    @property
    def sampled(self) -> Bool[np.ndarray, "year"]:
        """Returns whether each year's state is sampled. Later ones are simulated forward.

        The sampled years are those that the likelihood, or the bounds on depletion, touch.
        """
        bounded = self.settings.depletion_bounds is not None
        last = self.last_fitted_year if bounded else self.years[self.fitted.any(0)][-1]
        return self.years <= last

    @property
    def early(self) -> Bool[np.ndarray, "year"]:
        """Returns whether each year's process error has the SD `early_process_sd`, not tau."""
        return self.years < (self.settings.process_error_from or -math.inf)

    @property
    def fitted(self) -> Bool[np.ndarray, "series year"]:
        """Returns whether each series has a value in the likelihood in each year."""
        cuts = np.array([[series.last_fitted_year] for series in self.series])
        return np.isfinite(self.index_values) & (self.years <= cuts)


def specify(catch: Catch, indices: Sequence[IndexSeries], settings: ProductionSettings) -> Problem:
    """Returns the problem to fit, or raises a ModelError that says why the data cannot be used."""
    idle = tuple(idle_settings(catch, indices, settings))
    catch = _catch_in_period(catch, settings)
    years = np.append(catch.years, catch.years[-1] + 1)
    indices = [_index_in_period(index, years, settings) for index in indices]
    for key in settings.index:
        if not any(key in (index.block, index.address) for index in indices):
            known = ", ".join(index.address for index in indices)
            raise ModelError(f'index."{key}" matches none of the fitted series: {known}')
    name_counts = Counter(index.name for index in indices)
    series = []
    for index in indices:
        label = index.name if name_counts[index.name] == 1 else index.address
        series.append(_series(label, index, indices, years, _index_settings(index, settings)))
    last_data_year = int(max(catch.years[-1], *(index.years.max() for index in indices)))
    return Problem(
        years=years,
        catch=catch.tonnes,
        series=tuple(series),
        priors=_priors(catch, series, settings),
        settings=settings,
        last_data_year=last_data_year,
        last_fitted_year=last_data_year,
        last_known_catch_year=int(catch.years[-1]),
        idle_settings=idle,
    )


def _in_period(
    years: Int[np.ndarray, "year"], settings: ProductionSettings
) -> Bool[np.ndarray, "year"]:
    first = settings.first_year or -math.inf
    last = settings.last_year or math.inf
    return (years >= first) & (years <= last)


def _catch_in_period(catch: Catch, settings: ProductionSettings) -> Catch:
    keep = _in_period(catch.years, settings)
    years, tonnes = catch.years[keep], catch.tonnes[keep]
    if years.size < MIN_YEARS:
        raise ModelError(
            f"the model needs at least {MIN_YEARS} years of catch; it has {years.size}"
        )
    if (np.diff(years) != 1).any():
        after = years[np.flatnonzero(np.diff(years) != 1)[0]]
        raise ModelError(f"the catch years are not consecutive after {after}")
    if not (np.isfinite(tonnes) & (tonnes >= 0)).all() or tonnes.max() == 0:
        raise ModelError("catches must be numbers of zero or more, and not all zero")
    if settings.first_year and settings.first_year < years[0]:
        raise ModelError(f"first_year is {settings.first_year}, but the catch starts in {years[0]}")
    if settings.process_error_from and settings.process_error_from > years[-1]:
        raise ModelError(f"process_error_from is after the last catch year, {years[-1]}")
    return Catch(years, tonnes)


def _index_settings(index: IndexSeries, settings: ProductionSettings) -> IndexSettings:
    """Returns the block's options, overridden by the series' own."""
    tables = [settings.index[key] for key in (index.block, index.address) if key in settings.index]
    options = {key: getattr(table, key) for table in tables for key in table.model_fields_set}
    return IndexSettings(**options)


def _index_in_period(
    index: IndexSeries, years: Int[np.ndarray, "year"], settings: ProductionSettings
) -> IndexSeries:
    excluded = _index_settings(index, settings).exclude_years
    keep = _in_period(index.years, settings) & ~np.isin(index.years, excluded)
    index = replace(index, years=index.years[keep], values=index.values[keep], cv=index.cv[keep])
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
    scale = index.values.mean() if options.scale_to_mean else 1
    values = np.full(years.size, np.nan)
    values[rows] = index.values / scale
    variance = np.full(years.size, known.mean())
    variance[rows] = known
    return Series(
        label=label,
        address=index.address,
        settings=options,
        values=values,
        known_variance=variance,
        in_tonnes=index.in_tonnes and not options.scale_to_mean,
        last_fitted_year=int(index.years.max()),
    )


def _priors(
    catch: Catch, series: Sequence[Series], settings: ProductionSettings
) -> dict[str, Distribution | float]:
    """Returns each parameter's prior or fixed value, in the order of the parameter vector."""
    stated = settings.priors
    priors = {name: getattr(stated, name) for name in CORE}
    priors["k"] = stated.k or lognormal(DEFAULT_K_OVER_MAX_CATCH * float(catch.tonnes.max()), 0.83)
    priors["z"] = {"schaefer": 1.0, "fox": FOX_Z}.get(settings.shape, stated.z)
    for family in INDEX_FAMILIES:
        names = [name for index in series if (name := index.parameter(family))]
        priors |= dict.fromkeys(names, getattr(stated, family))
    return priors
