"""The model's year: its seasons, and when fish spawn and settle."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from models.assessment.age_structured.settings import AgeStructuredSettings
from models.base import ModelError

_SLACK = 1e-9


@dataclass(frozen=True)
class Calendar:
    """Times are in years. A key is the age-length key of one sub-season's start."""

    months: tuple[float, ...]
    subseasons: int
    plus_age: int
    spawning_month: float
    settlement_month: float
    settlement_age: int

    @cached_property
    def ages(self) -> np.ndarray:
        return np.arange(self.plus_age + 1)

    @cached_property
    def durations(self) -> np.ndarray:
        return np.array(self.months) / sum(self.months)

    @cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.durations) - self.durations

    @cached_property
    def key_times(self) -> np.ndarray:
        within = np.arange(self.subseasons) / self.subseasons
        return (self.starts[:, None] + self.durations[:, None] * within).ravel()

    @property
    def middle_keys(self) -> np.ndarray:
        return np.arange(self.subseasons // 2, self.key_times.size, self.subseasons)

    def locate(self, month: Any) -> tuple[Any, Any, Any]:
        """Its season, its key, and the time since the season began."""
        time = (np.asarray(month) - 1) / 12
        key = np.searchsorted(self.key_times, time + _SLACK) - 1
        season = key // self.subseasons
        return season, key, np.maximum(time - self.starts[season], 0)

    @cached_property
    def spawning(self) -> tuple[int, int, float]:
        season, key, time = self.locate(self.spawning_month)
        return int(season), int(key), float(time) * float(time > 1e-4)

    @cached_property
    def settling(self) -> tuple[int, float]:
        season, _, time = self.locate(self.settlement_month)
        return int(season), float(time)

    @cached_property
    def since_settlement(self) -> np.ndarray:
        """[key, age]; negative before it."""
        settled = self.settlement_age + (self.settlement_month - 1) / 12
        return (self.ages + self.key_times[:, None] - settled).round(12)

    @cached_property
    def present(self) -> np.ndarray:
        """[season, age]: whether it has settled by the season's end. Until then none die."""
        seasons = np.arange(len(self.months))[:, None]
        return self.ages + (seasons >= self.settling[0]) > self.settlement_age


def calendar_of(settings: AgeStructuredSettings) -> Calendar:
    spawning = settings.spawning_month
    month = settings.settlement_month or spawning
    age = int(month < spawning) if settings.settlement_age is None else settings.settlement_age
    calendar = Calendar(
        tuple(settings.seasons), settings.subseasons, settings.plus_age, spawning, month, age
    )
    if age == 0 and month < spawning:
        raise ModelError("fish that settle before spawning_month do so next year, at age 1")
    if age >= settings.plus_age:
        raise ModelError("fish must settle before plus_age")
    if age == 0 and calendar.spawning[2] and calendar.settling[0] == calendar.spawning[0]:
        raise ModelError(
            "fish that are spawned inside a season cannot settle in it, as its catch would hang on "
            "them and they on its catch. Move settlement_month into a later season, or "
            "spawning_month to the start of its own."
        )
    return calendar
