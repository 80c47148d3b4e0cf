"""The management calendar: which year the advice is for, and what is known or assumed until then.

Advice, projections, evaluations and peels all take their timing from here.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from models.arrays import Float, Int
from models.base import ModelError
from models.management.calendar_settings import CalendarSettings, SeriesCalendar

Limits = Mapping[int, float]  # the catch limits that were set, in tonnes, by year
_FARTHEST_ADVICE = 10  # years past the last catch


class History(NamedTuple):
    """What an assessment knows of the past."""

    years: Int[np.ndarray, "year"]  # of the catch
    catch: Float[np.ndarray, "year"]
    last_data_year: int  # of the catch, or of an index that runs past it
    # Whether, unless the calendar says otherwise, a rule sees the forecast for the advice year.
    # If not, it sees the stock that the last catch left.
    rules_see_forecast: bool


class Interim(NamedTuple):
    """The fishing in a year before the advice year. With neither value, F stays as it last was."""

    catch: float | None = None
    f: float | None = None


class Schedule(NamedTuple):
    """When a series has values, and when they are known."""

    lag: int  # years from its latest value to the year that a decision governs
    every: int
    last_year: int  # of its real values, from which the future ones are counted
    window_lag: int  # years from the end of an index rule's years to the year governed


@dataclass(frozen=True)
class Timing:
    """A calendar, applied to one assessment."""

    history: History
    interim: tuple[Interim, ...]  # one for each year between the last catch and the advice
    biomass_lag: int
    limit_years: int = 1
    limits: Limits = field(default_factory=dict)
    recruitment_years: tuple[int, int] | None = None
    series: Mapping[str, SeriesCalendar] = field(default_factory=dict)
    # Years from the last data to the advice year. Every later decision has the same.
    data_lag: int = 1
    warnings: tuple[str, ...] = ()

    @property
    def first_year(self) -> int:
        """Returns the year after the last catch."""
        return int(self.history.years[-1]) + 1

    @property
    def advice_year(self) -> int:
        """Returns the first year that a rule governs."""
        return self.first_year + len(self.interim)

    @property
    def biomass_year(self) -> int:
        """Returns the year of the stock that a rule sees when it sets the first limit."""
        return self.advice_year - self.biomass_lag

    @property
    def last_catch(self) -> float:
        """Returns the catch of the last year that has one."""
        return float(self.history.catch[-1])

    def with_catches(self, catches: Sequence[float]) -> Self:
        """Returns the timing with just these years of fixed catch before the rules take over."""
        return replace(self, interim=tuple(Interim(catch=catch) for catch in catches))

    def schedule(self, address: str, years: Sequence[int]) -> Schedule:
        """Returns the schedule of a series that has values in these years.

        What the calendar does not state is read from the years. The series is as late as it is
        now, and skips years if its last three gaps were equal.
        """
        stated = stated_for(self.series, address)
        today = self.history.last_data_year + self.data_lag  # the advice year, before any change
        window_lag = self.data_lag if stated.lag is None else stated.lag
        known = sorted(year for year in years if year <= today - window_lag)
        if not known:
            raise ModelError(f"{address} has no value up to {today - window_lag}")
        gaps = np.diff(known)[-3:]
        regular = gaps.size == 3 and (gaps == gaps[0]).all()
        every = stated.every or (int(gaps[0]) if regular else 1)
        # A series that skips years may have been waiting for its turn, rather than late.
        late_by = today - known[-1] - (every - 1)
        lag = max(window_lag, late_by) if stated.lag is None else stated.lag
        return Schedule(lag=lag, every=every, last_year=known[-1], window_lag=window_lag)


def stated_for(series: Mapping[str, SeriesCalendar], address: str) -> SeriesCalendar:
    """Returns what the calendar says of block.series: its block's keys, overridden by its own."""
    tables = [series[key] for key in (address.partition(".")[0], address) if key in series]
    return SeriesCalendar(
        **{key: getattr(table, key) for table in tables for key in table.model_fields_set}
    )


def advice_year_of(settings: CalendarSettings, history: History) -> int:
    """Returns the year that the advice is for."""
    last_catch_year = int(history.years[-1])
    year = settings.advice_year or history.last_data_year + settings.years_ahead
    if year <= last_catch_year:
        raise ModelError(
            f"the calendar's advice_year is {year}, but the catch is known up to "
            f"{last_catch_year}. Move it on, or write years_ahead, which moves with the data."
        )
    if year > last_catch_year + _FARTHEST_ADVICE:
        raise ModelError(
            f"the advice would be for {year}, over {_FARTHEST_ADVICE} years after the last "
            f"catch ({last_catch_year})"
        )
    return year


def _interim(
    settings: CalendarSettings, history: History, limits: Limits, years: range
) -> Iterator[Interim]:
    catch = float(history.catch[-1])
    for year in years:
        if str(year) in settings.interim_catch_t:
            catch = settings.interim_catch_t[str(year)]
            yield Interim(catch=catch)
        elif str(year) in settings.interim_f:
            yield Interim(f=settings.interim_f[str(year)])
        elif settings.interim == "last_f":
            yield Interim()
        elif settings.interim == "last_catch":
            yield Interim(catch=catch)
        elif year in limits:
            yield Interim(catch=limits[year])
        else:
            raise ModelError(
                f'the calendar has interim = "limit", and no limit is given for {year}'
            )


def _idle_keys(settings: CalendarSettings, history: History, years: range) -> Iterator[str]:
    for key in ("interim_catch_t", "interim_f"):
        for year in map(int, getattr(settings, key)):
            if year < years.start:
                yield f"The calendar's {key} for {year} is not used, as that year's catch is known."
            elif year >= years.stop:
                yield (
                    f"The calendar's {key} for {year} is not used, as the advice is for "
                    f"{years.stop}."
                )
    largest = history.catch.max()
    smallest = history.catch[history.catch > 0].min(initial=largest)
    for named, catch in settings.interim_catch_t.items():
        if catch > 10 * largest or 0 < catch < smallest / 100:
            yield (
                f"The calendar's interim catch of {catch:,g} t for {named} is far from every past "
                f"catch ({smallest:,.0f} to {largest:,.0f} t). Is it in tonnes?"
            )


def _recruitment_years(settings: CalendarSettings, history: History) -> tuple[int, int] | None:
    years = settings.recruitment_years
    if isinstance(years, int):
        last = int(history.years[-1])
        return last + 1 - years, last
    return (years[0], years[1]) if years else None


def timing_of(settings: CalendarSettings, history: History, limits: Limits | None = None) -> Timing:
    """Returns the calendar's years for an assessment with this history."""
    limits = limits or {}
    advice_year = advice_year_of(settings, history)
    interim_years = range(int(history.years[-1]) + 1, advice_year)
    lag = settings.biomass_lag
    if lag is None:
        lag = 0 if history.rules_see_forecast else len(interim_years)
    if advice_year - lag < history.years[0]:
        raise ModelError(f"biomass_lag = {lag} reaches back before the first year of catch")
    return Timing(
        history=history,
        interim=tuple(_interim(settings, history, limits, interim_years)),
        biomass_lag=lag,
        limit_years=settings.limit_years,
        limits=limits,
        recruitment_years=_recruitment_years(settings, history),
        series=settings.series,
        data_lag=advice_year - history.last_data_year,
        warnings=tuple(_idle_keys(settings, history, interim_years)),
    )
