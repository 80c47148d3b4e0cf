"""What varies from year to year in a stock's future: process error, and the effects of series.

Each is the log of a multiplier. With x a standardised series and beta its estimated effect,

    process[t] = error[t] + sum of beta x[t]

and likewise for productivity and natural mortality, which have no error of their own.
"""

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from models.arrays import Array, Float, Int
from models.base import ModelError
from models.management.settings import Climate

# "process" is recruitment in a model that has recruits, and otherwise the whole biomass.
Process = Literal["process", "productivity", "natural_mortality"]
_RECENT_COHORTS = 20  # whose deviations are resampled, unless the settings name others
_FEWEST_FOR_AUTOCORRELATION = 5
_FARTHEST_SD = 10  # from the mean, beyond which a scenario's value is taken for a wrong unit


class Deviations(NamedTuple):
    """The logs of one year's multipliers for each path, or of each year's, with the year first."""

    process: Float[Array, "*batch"]
    productivity: Float[Array, "*batch"]
    natural_mortality: Float[Array, "*batch"]

    def in_year(self, index: int) -> "Deviations":
        """Returns those of one of the years."""
        return Deviations(*(values[index] for values in self))


def process_only(process: Float[np.ndarray, "*batch"]) -> Deviations:
    """Returns deviations that leave productivity and natural mortality as fitted."""
    return Deviations(process, np.zeros_like(process), np.zeros_like(process))


class Effect(NamedTuple):
    """The estimated effect of a series, for each path."""

    name: str
    on: Process
    coefficient: Float[np.ndarray, "path"]  # for one standard deviation of the series
    # Standardised, by the year in which they act. Some may lie after the last catch.
    values: Mapping[int, float]
    fitted_years: tuple[int, int]  # the first and last, over which it was standardised
    mean: float  # with `sd`, of the series itself, or of its log
    sd: float
    logged: bool = False


class Variability(NamedTuple):
    """One fit's process errors, for each of its paths."""

    # If so, the multipliers act on recruits and have a mean of one. If not, they act on the whole
    # biomass and have a median of one.
    on_recruitment: bool
    sd: Float[np.ndarray, "path"]
    years: Int[np.ndarray, "year"]  # that have an estimated error. Some may follow the last catch.
    past: Float[np.ndarray, "path year"]  # those errors, less the effects of series
    effects: tuple[Effect, ...] = ()


class Future(NamedTuple):
    """What is assumed of the years to come."""

    period: tuple[int, int] | None = None  # the past years that they resemble
    autocorrelation: float | Literal["fitted"] = 0.0
    climate: Mapping[str, Climate] = {}
    resample: bool = False  # whether recruitment repeats past errors, or draws normal ones


def errors_in(
    variability: Variability, period: tuple[int, int] | None
) -> Float[np.ndarray, "path year"]:
    """Returns the errors of these years. By default they are the last 20 cohorts', or all."""
    years = variability.years
    if period:
        first, last = period
    elif variability.on_recruitment and years.size:
        first, last = years[-1] + 1 - _RECENT_COHORTS, years[-1]
    else:
        first, last = years.min(initial=0), years.max(initial=0)
    chosen = (first <= years) & (years <= last)
    if chosen.sum() < 2 or (period and chosen.sum() <= last - first):
        named = f"{first}-{last} are not" if years.size else "this assessment has none"
        raise ModelError(
            f"recruitment_years must be two or more that have deviations, and {named}. "
            "For a deterministic projection, set process_error = false."
        )
    return variability.past[:, chosen]


def mean_error(
    variability: Variability, period: tuple[int, int] | None
) -> Float[np.ndarray, "path"]:
    """Returns the log of the multiplier that the future is expected to have.

    It is 0 without a period. With one, it is the log of the period's mean multiplier on recruits,
    or the mean of its log errors on biomass.
    """
    if period is None:
        return np.zeros_like(variability.sd)
    errors = errors_in(variability, period)
    return np.log(np.exp(errors).mean(1)) if variability.on_recruitment else errors.mean(1)


def fitted_autocorrelation(variability: Variability, period: tuple[int, int] | None) -> float:
    """Returns the lag-1 correlation of the past errors, as a mean over the paths."""
    errors = errors_in(variability, period)
    if errors.shape[1] < _FEWEST_FOR_AUTOCORRELATION:
        raise ModelError(
            f'autocorrelation = "fitted" needs {_FEWEST_FOR_AUTOCORRELATION} years of errors'
        )
    before, after = (part - part.mean(1, keepdims=True) for part in (errors[:, :-1], errors[:, 1:]))
    spread = np.sqrt((before**2).sum(1) * (after**2).sum(1)).clip(1e-300)
    return float(np.clip(((before * after).sum(1) / spread).mean(), -0.99, 0.99))


def continued(
    variability: Variability,
    years: Int[np.ndarray, "year"],
    centre: Float[np.ndarray, "path"],
    innovations: Float[np.ndarray, "year path"],
    rho: float,
) -> Float[np.ndarray, "year path"]:
    """Returns the errors e of these years, as an AR(1) that goes on from the last estimated one.

        e[t] - centre = rho (e[t - 1] - centre) + sqrt(1 - rho^2) innovation[t]

    A year whose error the data have already told keeps it.
    """
    known = dict(zip(variability.years.tolist(), variability.past.T, strict=True))
    anomaly = np.zeros_like(centre)
    if earlier := [year for year in known if year < years[0]]:
        anomaly = rho ** (years[0] - 1 - max(earlier)) * (known[max(earlier)] - centre)
    errors = []
    for year, innovation in zip(years.tolist(), innovations, strict=True):
        if year in known:
            anomaly = known[year] - centre
        else:
            anomaly = rho * anomaly + np.sqrt(1 - rho**2) * innovation
        errors.append(centre + anomaly)
    return np.array(errors)


def _process_errors(
    variability: Variability,
    years: Int[np.ndarray, "year"],
    future: Future,
    rng: np.random.Generator | None,
) -> Float[np.ndarray, "year path"]:
    shape = (years.size, variability.sd.size)
    rho = future.autocorrelation
    if rho == "fitted":
        rho = fitted_autocorrelation(variability, future.period)
    centre, innovations = mean_error(variability, future.period), np.zeros(shape)
    if rng and future.resample and variability.on_recruitment:
        past = errors_in(variability, future.period)
        centre = past.mean(1)
        innovations = past[np.arange(shape[1]), rng.choice(past.shape[1], shape)] - centre
    elif rng:
        innovations = rng.normal(size=shape) * variability.sd
        if variability.on_recruitment:
            centre = centre - variability.sd**2 / 2
    return continued(variability, years, centre, innovations, rho)


def _stated_values(effect: Effect, values: Sequence[float]) -> Float[np.ndarray, "value"]:
    stated = np.array(values)
    if effect.logged and stated.min() <= 0:
        raise ModelError(f"climate.{effect.name}.values must be above zero, as their log is taken")
    standardised = ((np.log(stated) if effect.logged else stated) - effect.mean) / effect.sd
    if np.abs(standardised).max() > _FARTHEST_SD:
        mean = np.exp(effect.mean) if effect.logged else effect.mean
        raise ModelError(
            f"climate.{effect.name}.values lie over {_FARTHEST_SD} standard deviations from the "
            f"series' mean of {mean:.4g}. Give them in the series' own unit."
        )
    return standardised


def future_series(
    effect: Effect,
    years: Int[np.ndarray, "year"],
    climate: Climate,
    starts: Float[np.ndarray, "path"] | None,
) -> Float[np.ndarray, "year #path"]:
    """Returns a series' standardised future. Years that it already has keep their values.

    In the k-th year after those, x = history + shift + k trend. The history is replayed in a
    circle, and `starts` says how far through it each path starts, from 0 to 1. Without `starts`,
    its mean is taken. Stated `values` take the place of all three, and the last of them holds on.
    """
    is_known = np.isin(years, list(effect.values))
    k = np.cumsum(~is_known)
    if climate.values:
        stated = _stated_values(effect, climate.values)
        series = stated[(k - 1).clip(0, stated.size - 1), None]
    else:
        first, last = climate.years or effect.fitted_years
        if climate.years and (lacking := set(range(first, last + 1)) - set(effect.values)):
            raise ModelError(f"climate.{effect.name}.years: the series lacks {min(lacking)}")
        history = np.array([effect.values.get(year, 0.0) for year in range(first, last + 1)])
        if starts is None:
            series = np.full((years.size, 1), history.mean())
        else:
            series = history[(k[:, None] + (starts * history.size).astype(int)) % history.size]
        series = series + climate.shift + climate.trend * k[:, None]
    known = np.array([effect.values.get(year, 0.0) for year in years.tolist()])
    return np.where(is_known[:, None], known[:, None], series)


def effects_of_series(
    variability: Variability,
    years: Int[np.ndarray, "year"],
    climate: Mapping[str, Climate],
    starts: Float[np.ndarray, "path"] | None,
) -> Deviations:
    """Returns the sum of beta x on each process, as [year, path].

    All series of a path start their replay in the same year, which keeps their correlation.
    """
    sums = {name: np.zeros((years.size, variability.sd.size)) for name in Deviations._fields}
    for effect in variability.effects:
        series = future_series(effect, years, climate.get(effect.name, Climate()), starts)
        sums[effect.on] += effect.coefficient * series
    return Deviations(**sums)


def require_effects(variabilities: Sequence[Variability], climate: Mapping[str, Climate]) -> None:
    """Refuses a climate scenario for a series whose effect no fit has estimated."""
    known = sorted({effect.name for variability in variabilities for effect in variability.effects})
    for name in climate:
        if name not in known:
            has = f"It has {', '.join(known)}." if known else "Give it one under `effects`."
            raise ModelError(f"climate.{name}: the assessment has no effect of that name. {has}")


def future_deviations(
    variabilities: Sequence[Variability],
    years: Int[np.ndarray, "year"],
    future: Future,
    seed: int | None,
) -> Deviations:
    """Returns each path's deviations as [year, path]: drawn, or without a seed as expected.

    The paths are those of each fit in turn. Futures of one seed share their random numbers.
    """
    require_effects(variabilities, future.climate)
    errors_rng = None if seed is None else np.random.default_rng(seed)
    replay_rng = None if seed is None else np.random.default_rng([seed, 1])
    by_fit = []
    for variability in variabilities:
        starts = replay_rng.random(variability.sd.size) if replay_rng else None
        effects = effects_of_series(variability, years, future.climate, starts)
        errors = _process_errors(variability, years, future, errors_rng)
        by_fit.append(effects._replace(process=errors + effects.process))
    return Deviations(*(np.concatenate(parts, axis=1) for parts in zip(*by_fit, strict=True)))
