"""How fish are born, caught and aged. Arrays end in [sex, age], and may be NumPy's or JAX's."""

from typing import Any, NamedTuple

import numpy as np

from models.assessment.age_structured.calendar import Calendar


class Curve(NamedTuple):
    """Beverton and Holt's."""

    r0: Any
    ssb0: Any
    steepness: Any

    def recruits(self, ssb: Any) -> Any:
        h, ssb = self.steepness, ssb + 0.1  # Stock Synthesis's guard against extinction
        return 4 * h * self.r0 * ssb / (self.ssb0 * (1 - h) + (5 * h - 1) * ssb)

    def settled_ssb(self, per_recruit: Any) -> Any:
        """At equilibrium. It is negative where the stock would die out."""
        h = self.steepness
        return (4 * h * self.r0 * per_recruit - (1 - h) * self.ssb0) / (5 * h - 1)


def total(values: Any) -> Any:
    return values.sum((-2, -1))


def exposure(z: Any, duration: Any, xp: Any = np) -> Any:
    """The years that a fish lives in the season, on average. Times F, it is the share caught."""
    return -xp.expm1(-z * duration) / z


def spawning_biomass(calendar: Calendar, numbers: Any, z: Any, output: Any, xp: Any = np) -> Any:
    time = calendar.spawning[2]
    return total(numbers * output * (xp.exp(-z * time) if time else 1))


def with_recruits(numbers: Any, recruits: Any, entry: Any, xp: Any = np) -> Any:
    newborn = np.arange(numbers.shape[-1]) == 0
    return xp.where(newborn, (recruits[..., None] * entry)[..., None], numbers)


def a_year_older(numbers: Any, xp: Any = np) -> Any:
    plus = numbers[..., -2:].sum(-1, keepdims=True)
    return xp.concatenate([0 * plus, numbers[..., :-2], plus], -1)


def per_recruit(calendar: Calendar, z: Any, entry: Any, xp: Any = np) -> Any:
    """Equilibrium numbers at each season's start, from z as [season, sex, age].

    As in Stock Synthesis the plus group is summed to three times its age, and the rest is a
    geometric series at the last season's rate.
    """
    deaths = z * (calendar.durations[:, None] * calendar.present)[:, None]
    yearly, seasons = deaths.sum(-3), len(calendar.months)
    younger = yearly @ np.tri(calendar.ages.size, k=-1).T
    earlier = xp.einsum("st,...txa->...sxa", np.tri(seasons, k=-1), deaths)
    last, years = yearly[..., -1:], 2 * calendar.plus_age
    plus = xp.expm1(-years * last) / xp.expm1(-last)
    plus = plus - xp.exp(-years * last) / xp.expm1(-z[..., -1, :, -1:])
    first = (
        entry[..., None] * xp.exp(-younger) * xp.where(calendar.ages == calendar.plus_age, plus, 1)
    )
    return first[..., None, :, :] * xp.exp(-earlier)
