"""Checks settings against data, and resolves them into one fully specified fit."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from models.arrays import Bool, Float, Int, Num
from models.assessment.covariates import Covariate, covariate_of
from models.assessment.data import Catch, CatchErrors, IndexSeries
from models.assessment.production.series import INDEX_FAMILIES, Series, in_period, series_of
from models.assessment.production.settings import ProductionSettings
from models.assessment.production.unused import idle_effect_settings, idle_settings
from models.assessment.protocol import Peel
from models.base import ModelError
from models.biology.surplus_production import FOX_Z
from models.inference.priors import Distribution, LogUniform, Uniform, lognormal
from models.results import listed

MIN_YEARS = 5
DEFAULT_K_OVER_MAX_CATCH = 8.0
# The first entries of the parameter vector. Those that most shape the rest come first.
# BMSY / K may stand in the place of z.
CORE = ("tau", "z", "k", "p0", "r")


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
    catch_sd: Float[np.ndarray, "year-1"] | None = None  # of the log, unless the catch is exact
    covariates: tuple[Covariate, ...] = ()
    # Whether the sampler is led to stocks that can give the catch, as few others would.
    guided_by_catch: bool = False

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
        # Advice and projections need no JAX, which is slow to import.
        from models.inference.parameters import prior_quantiles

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
    def time_of_year(self) -> Float[np.ndarray, "series year"]:
        """Returns when in its year each value was observed, from 0 to 1."""
        return np.array([series.time_of_year for series in self.series])

    @property
    def state_years(self) -> Int[np.ndarray, "state"]:
        """Returns `years`, and one more if an index is observed after the last of them starts."""
        return np.arange(self.years[0], self.years[-1] + 1 + self.time_of_year[:, -1].any())

    @property
    def last_observed_state(self) -> int:
        """Returns the last year whose starting biomass is in the likelihood."""
        return int((self.years + (self.time_of_year > 0))[self.fitted].max())

    @property
    def sampled(self) -> Bool[np.ndarray, "state"]:
        """Returns whether each year's state is sampled. Later ones are simulated forward.

        The sampled years are those that the likelihood, or the bounds on depletion, touch.
        """
        last = self.last_observed_state
        if self.settings.depletion_bounds is not None:
            last = max(last, self.last_fitted_year)
        if self.guided_by_catch:
            last = max(last, self.last_known_catch_year)
        return self.state_years <= last

    @property
    def early(self) -> Bool[np.ndarray, "state"]:
        """Returns whether each year's process error has the SD `early_process_sd`, not tau."""
        return self.state_years < (self.settings.process_error_from or -math.inf)

    def series_acting_on(self, process: str) -> Float[np.ndarray, "state effect"]:
        """Returns each effect's standardised series, or zeros if it acts on another process."""
        values = np.zeros((self.state_years.size, len(self.covariates)))
        for column, covariate in enumerate(self.covariates):
            if self.settings.effects[covariate.name].on == process:
                values[:, column] = covariate.on_years(self.state_years)
        return values

    @property
    def fitted(self) -> Bool[np.ndarray, "series year"]:
        """Returns whether each series has a value in the likelihood in each year."""
        cuts = np.array([[series.last_fitted_year] for series in self.series])
        return np.isfinite(self.index_values) & (self.years <= cuts)


def specify(
    catch: Catch,
    indices: Sequence[IndexSeries],
    settings: ProductionSettings,
    acting: Mapping[str, Mapping[int, float]] | None = None,
) -> Problem:
    """Returns the problem to fit, or raises a ModelError that says why the data cannot be used.

    `acting` has the series of each effect, by the year in which its values act.
    """
    idle = tuple(idle_settings(catch, indices, settings))
    catch = _catch_in_period(catch, settings)
    years = np.append(catch.years, catch.years[-1] + 1)
    series = series_of(indices, years, settings)
    last_data_year = int(max(catch.years[-1], *(one.last_fitted_year for one in series)))
    covariates = [
        covariate_of(name, values, settings.effects[name], catch.years)
        for name, values in sorted((acting or {}).items())
    ]
    return Problem(
        years=years,
        catch=catch.tonnes,
        series=series,
        priors=_priors(catch, series, settings),
        settings=settings,
        last_data_year=last_data_year,
        last_fitted_year=last_data_year,
        last_known_catch_year=int(catch.years[-1]),
        idle_settings=(*idle, *idle_effect_settings(covariates, catch, settings)),
        catch_sd=_catch_sd(catch, settings),
        covariates=tuple(covariates),
    )


def _catch_in_period(catch: Catch, settings: ProductionSettings) -> Catch:
    keep = in_period(catch.years, settings)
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
    errors = None if catch.errors is None else CatchErrors(*(one[keep] for one in catch.errors))
    return Catch(years, tonnes, errors)


def _catch_sd(catch: Catch, settings: ProductionSettings) -> Float[np.ndarray, "year"] | None:
    """Returns the SD of each year's log catch. A CV is used as that without conversion."""
    if catch.errors is None:
        return np.full(catch.years.size, settings.catch_cv) if settings.catch_cv else None
    se_log, share_without = catch.errors
    if share_without.any() and not settings.catch_cv:
        raise ModelError(
            "use_catch_se is set, but some catch has no se_log in "
            f"{listed(catch.years[share_without > 0].tolist())}. Name the column as the source's "
            "columns.se_log and fill it in, or set catch_cv for the rows that have none."
        )
    if se_log.max() > 1:
        raise ModelError(
            f"the se_log of the catch is {se_log.max():g} in {catch.years[se_log.argmax()]}, "
            "which is above 1. Give it as a fraction, not in percent."
        )
    return se_log + share_without * (settings.catch_cv or 0.0)


def _priors(
    catch: Catch, series: Sequence[Series], settings: ProductionSettings
) -> dict[str, Distribution | float]:
    """Returns each parameter's prior or fixed value, in the order of the parameter vector."""
    stated = settings.priors
    priors = {name: getattr(stated, name) for name in CORE}
    priors["k"] = stated.k or lognormal(DEFAULT_K_OVER_MAX_CATCH * float(catch.tonnes.max()), 0.83)
    priors["z"] = {"schaefer": 1.0, "fox": FOX_Z}.get(settings.shape, stated.z)
    if stated.bmsy_over_k is not None:
        priors["z"] = stated.bmsy_over_k
        priors = {"bmsy_over_k" if name == "z" else name: one for name, one in priors.items()}
    for family in INDEX_FAMILIES:
        names = [name for index in series if (name := index.parameter(family))]
        priors |= dict.fromkeys(names, getattr(stated, family))
    return priors
