"""The model's year: its seasons and subseasons, and when fish spawn and settle."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.arrays import Bool, Float, Int, Num
from models.assessment.age_structured.settings import AgeStructuredSettings
from models.base import ModelError

_ROUNDING = 1e-9
_NEAR_START = 1e-4  # years: spawning so soon after a season's start is at its start


class Event(NamedTuple):
    """When in the year something happens."""

    season: int
    subseason: int  # counted over the whole year
    elapsed: float  # the years since the season began


@dataclass(frozen=True)
class Calendar:
    """Times are in years. There is an age-length key for the start of each subseason."""

    months: tuple[float, ...]  # of each season
    subseasons: int  # in each season
    plus_age: int
    spawning_month: float
    settlement_month: float
    settlement_age: int

    @cached_property
    def ages(self) -> Int[np.ndarray, "age"]:
        """Returns the ages from 0 to the plus group."""
        return np.arange(self.plus_age + 1)

    @cached_property
    def durations(self) -> Float[np.ndarray, "season"]:
        """Returns the length of each season."""
        return np.array(self.months) / sum(self.months)

    @cached_property
    def season_starts(self) -> Float[np.ndarray, "season"]:
        """Returns the time from 1 January to the start of each season."""
        return np.cumsum(self.durations) - self.durations

    @cached_property
    def subseason_starts(self) -> Float[np.ndarray, "subseason"]:
        """Returns the time from 1 January to the start of each subseason."""
        within = np.arange(self.subseasons) / self.subseasons
        return (self.season_starts[:, None] + self.durations[:, None] * within).ravel()

    @property
    def middle_subseasons(self) -> Int[np.ndarray, "season"]:
        """Returns the subseason that starts at the middle of each season."""
        return np.arange(self.subseasons // 2, self.subseason_starts.size, self.subseasons)

    def locate(
        self, months: Num[np.ndarray, "row"]
    ) -> tuple[Int[np.ndarray, "row"], Int[np.ndarray, "row"], Float[np.ndarray, "row"]]:
        """Returns each month's season, its subseason, and the time since the season began."""
        time = (months - 1) / 12
        subseason = np.searchsorted(self.subseason_starts, time + _ROUNDING) - 1
        season = subseason // self.subseasons
        return season, subseason, np.maximum(time - self.season_starts[season], 0)

    def event_at(self, month: float) -> Event:
        """Returns where one month falls in the year."""
        season, subseason, elapsed = self.locate(np.array([month]))
        return Event(season.item(), subseason.item(), elapsed.item())

    @cached_property
    def spawning(self) -> Event:
        """Returns when fish spawn."""
        event = self.event_at(self.spawning_month)
        return event if event.elapsed > _NEAR_START else event._replace(elapsed=0.0)

    @cached_property
    def settlement(self) -> Event:
        """Returns when recruits settle."""
        return self.event_at(self.settlement_month)

    @cached_property
    def since_settlement(self) -> Float[np.ndarray, "subseason age"]:
        """Returns the time since each age settled, which is negative before it does."""
        settled = self.settlement_age + (self.settlement_month - 1) / 12
        return (self.ages + self.subseason_starts[:, None] - settled).round(12)

    @cached_property
    def present(self) -> Bool[np.ndarray, "season age"]:
        """Returns whether each age has settled by the season's end. Until then none die."""
        seasons = np.arange(len(self.months))[:, None]
        return self.ages + (seasons >= self.settlement.season) > self.settlement_age


def calendar_of(settings: AgeStructuredSettings) -> Calendar:
    """Returns the calendar that the settings describe, or refuses one that cannot be."""
    settlement_month = settings.settlement_month or settings.spawning_month
    settles_before_spawning = settlement_month < settings.spawning_month
    age = settings.settlement_age
    if age is None:
        age = 1 if settles_before_spawning else 0
    calendar = Calendar(
        months=tuple(settings.seasons),
        subseasons=settings.subseasons,
        plus_age=settings.plus_age,
        spawning_month=settings.spawning_month,
        settlement_month=settlement_month,
        settlement_age=age,
    )
    if age == 0 and settles_before_spawning:
        raise ModelError("fish that settle before spawning_month do so next year, at age 1")
    if age >= settings.plus_age:
        raise ModelError("fish must settle before plus_age")
    spawning = calendar.spawning
    if age == 0 and spawning.elapsed and calendar.settlement.season == spawning.season:
        raise ModelError(
            "fish that are spawned inside a season cannot settle in it, as its catch would hang on "
            "them and they on its catch. Move settlement_month into a later season, or "
            "spawning_month to the start of its own."
        )
    return calendar
