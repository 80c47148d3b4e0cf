"""How fish are born, caught and aged. Arrays end in [sex, age], and may be NumPy's or JAX's.

M is natural mortality, F is fishing mortality and Z = M + F, all as rates per year.
"""

from types import ModuleType

import numpy as np

from models.arrays import Array, Float
from models.assessment.age_structured.calendar import Calendar


def total(values: Float[Array, "*batch sex age"]) -> Float[Array, "*batch"]:
    """Returns the sum over sexes and ages."""
    return values.sum((-2, -1))


def exposure(
    z: Float[Array, "*shape"], duration: Float[Array, "..."], xp: ModuleType = np
) -> Float[Array, "*shape"]:
    """Returns (1 - exp(-Z t)) / Z: the mean time that a fish lives in a season of duration t.

    Times F it is the share caught, which is Baranov's catch equation.
    """
    return -xp.expm1(-z * duration) / z


def spawning_biomass(
    calendar: Calendar,
    numbers: Float[Array, "*batch sex age"],
    z: Float[Array, "*batch sex age"] | None,
    spawning_output: Float[Array, "... sex age"],
    xp: ModuleType = np,
) -> Float[Array, "*batch"]:
    """Returns SSB = sum(N E exp(-Z t)), from the numbers N at the start of the spawning season.

    E is the spawning output of a fish, and t the time until spawning. If t = 0, Z is not needed.
    """
    elapsed = calendar.spawning.elapsed
    if not elapsed:
        return total(numbers * spawning_output)
    assert z is not None
    return total(numbers * spawning_output * xp.exp(-z * elapsed))


def with_recruits(
    numbers: Float[Array, "*batch sex age"],
    recruits: Float[Array, "*batch"],
    recruit_entry: Float[Array, "*batch sex"],
    xp: ModuleType = np,
) -> Float[Array, "*batch sex age"]:
    """Returns the numbers with these recruits at age 0."""
    is_newborn = np.arange(numbers.shape[-1]) == 0
    return xp.where(is_newborn, (recruits[..., None] * recruit_entry)[..., None], numbers)


def scaled_mortality(
    calendar: Calendar,
    mortality: Float[Array, "*batch sex age"],
    recruit_entry: Float[Array, "*batch sex"],
    multiplier: Float[Array, "*batch"],
    xp: ModuleType = np,
) -> tuple[Float[Array, "*batch sex age"], Float[Array, "*batch sex"]]:
    """Returns M times the multiplier, and the entry of recruits that goes with it.

    Recruits join at their season's start, raised by exp(M t) for the time t until they settle.
    """
    scaled = mortality * multiplier[..., None, None]
    added = (scaled - mortality)[..., calendar.settlement_age]
    return scaled, recruit_entry * xp.exp(added * calendar.settlement.elapsed)


def a_year_older(
    numbers: Float[Array, "*batch sex age"], xp: ModuleType = np
) -> Float[Array, "*batch sex age"]:
    """Returns the numbers moved up an age, with none at age 0. The plus group keeps its own."""
    plus_group = numbers[..., -2:].sum(-1, keepdims=True)
    return xp.concatenate([xp.zeros_like(plus_group), numbers[..., :-2], plus_group], -1)


def numbers_per_recruit(
    calendar: Calendar,
    z: Float[Array, "*batch season sex age"],
    recruit_entry: Float[Array, "... sex"],
    xp: ModuleType = np,
) -> Float[Array, "*batch season sex age"]:
    """Returns the equilibrium numbers for each recruit, at the start of each season.

        N(s, a) = entry exp(-sum of Z t over younger ages, and over earlier seasons at age a)

    As in Stock Synthesis the plus group, of age A, is summed to three times its age, and the rest
    is a geometric series at the last season's rate Z'. With Z its yearly rate, the factor is

        (1 - exp(-2 A Z)) / (1 - exp(-Z)) + exp(-2 A Z) / (1 - exp(-Z'))
    """
    seasonal = z * (calendar.durations[:, None] * calendar.present)[:, None]
    yearly = seasonal.sum(-3)
    at_younger_ages = yearly @ np.tri(calendar.ages.size, k=-1).T
    is_earlier = np.tri(len(calendar.months), k=-1)
    in_earlier_seasons = xp.einsum("st,...txa->...sxa", is_earlier, seasonal)

    of_plus_group, years = yearly[..., -1:], 2 * calendar.plus_age
    summed = xp.expm1(-years * of_plus_group) / xp.expm1(-of_plus_group)
    accumulation = summed - xp.exp(-years * of_plus_group) / xp.expm1(-z[..., -1, :, -1:])
    accumulation = xp.where(calendar.ages == calendar.plus_age, accumulation, 1)
    on_1_january = recruit_entry[..., None] * xp.exp(-at_younger_ages) * accumulation
    return on_1_january[..., None, :, :] * xp.exp(-in_earlier_seasons)
