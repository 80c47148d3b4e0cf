"""What a gear finds in the sea at an observation's time, by age and by length."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from models.assessment.age_structured.calendar import Calendar
from models.assessment.age_structured.dynamics import exposure
from models.assessment.age_structured.frame import Frame
from models.jax64 import jnp


class Occasions(NamedTuple):
    """Arrays run over observations."""

    step: Any
    elapsed: Any  # or -1, for the whole season
    gear: Any
    keys: Any  # those that any observation uses
    key: Any  # [observation, key], a one at its own


def occasions(frame: Frame, rows: pl.DataFrame, gears: np.ndarray) -> Occasions:
    step, fleet, key = (rows[name].to_numpy() for name in ("step", "fleet", "key"))
    keys, which = np.unique(key, return_inverse=True)
    gear = gears[step // frame.seasons, fleet]
    return Occasions(step, rows["elapsed"].to_numpy(), gear, keys, np.eye(keys.size)[which])


class Sea(NamedTuple):
    calendar: Calendar
    numbers: Any  # [step, sex, age]
    z: Any
    keys: Any  # [key, sex, age, length]
    by_length: Any  # [gear, sex, length]
    by_age: Any

    def _met(self, at: Occasions) -> Any:
        """[observation, key, sex, age], before selection by length."""
        calendar, z, elapsed = self.calendar, self.z[at.step], at.elapsed[:, None, None]
        duration = jnp.asarray(calendar.durations)[at.step % len(calendar.months), None, None]
        alive = jnp.where(elapsed < 0, exposure(z, duration, jnp), jnp.exp(-z * elapsed.clip(0)))
        settled = jnp.asarray(calendar.since_settlement >= 0)[at.keys]
        met = self.numbers[at.step] * alive * self.by_age[at.gear]
        return met[:, None] * (at.key[:, :, None] * settled)[:, :, None]

    def lengths(self, at: Occasions) -> Any:
        """[observation, sex, length]"""
        met = jnp.einsum("okxa,kxal->oxl", self._met(at), self.keys[at.keys])
        return met * self.by_length[at.gear]

    def ages(self, at: Occasions, *values: Any) -> list[Any]:
        """[observation, sex, age], with each fish worth each of the `values` of its length."""
        met, keys = self._met(at), self.keys[at.keys]
        return [
            (met * jnp.einsum("oxl,kxal->okxa", self.by_length[at.gear] * value, keys)).sum(1)
            for value in values
        ]
