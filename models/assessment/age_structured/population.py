"""The stock's history, season by season, with F found from the catch."""

from typing import Any, NamedTuple

import numpy as np

from models.assessment.age_structured import dynamics
from models.assessment.age_structured.biology import Biology
from models.assessment.age_structured.calendar import Calendar
from models.assessment.age_structured.dynamics import Curve, exposure, total
from models.jax64 import jax, jnp, kernel_scan

_LEAST_SSB = 1e-4


class Season(NamedTuple):
    """All that drives one season."""

    duration: Any
    present: Any  # [age]
    spawns: Any
    ends_year: Any
    catch: Any  # [fleet]
    selected: Any  # [fleet, sex, age]
    landed: Any  # the same, in the unit of the fleet's catch
    output: Any  # [sex, age]: spawning output
    recruits: Any  # their number; or where not `direct`, their ratio to the curve
    direct: Any


class History(NamedTuple):
    numbers: Any  # [season, sex, age], at its start
    z: Any
    f: Any  # [season, fleet]
    ssb: Any  # of use only in a spawning season
    recruits: Any


def _hybrid_f(season: Season, numbers: Any, m: Any, max_f: Any, iterations: int) -> Any:
    """Pope's approximation, tuned a fixed number of times, as in Stock Synthesis."""
    catch, duration, m = season.catch, season.duration, m.ravel()
    selected = season.selected.reshape(catch.size, -1)
    available, fished = season.landed.reshape(catch.size, -1) * numbers.ravel(), catch > 0

    def capped(value: Any, join: Any, limit: Any) -> Any:
        below = 0.5 - 0.5 * jnp.tanh(15 * (value - join))
        return fished * (below * value + (1 - below) * limit)

    def tuned(f: Any, _: None) -> tuple[Any, None]:
        fishing = (f[:, None] * selected).sum(0)
        caught = (f[:, None] * available * exposure(m + fishing, duration, jnp)).sum()
        z = m + catch.sum() / (caught + 1e-4) * fishing
        wanted = catch / ((available * exposure(z, duration, jnp)).sum(1) + 1e-4)
        return capped(wanted, 0.95 * max_f, max_f), None

    middle = (available * jnp.exp(-m * duration / 2)).sum(1)
    rate = capped(catch / (middle + 0.1 * catch + ~fished), 0.95, 0.95)
    return jax.lax.scan(tuned, -jnp.log1p(-rate) / duration, length=iterations - 1)[0]


def history(
    calendar: Calendar,
    fish: Biology,
    curve: Curve,
    first: Any,
    seasons: Season,
    max_f: Any,
    iterations: int,
) -> tuple[Any, History]:
    """With the numbers after the last season."""
    at_start = not calendar.spawning[2]

    def step(
        shared: Any, numbers: Any, varied: dict[str, Any], given: Season
    ) -> tuple[Any, History]:
        (mortality, entry, curve, max_f), season = shared, given._replace(**varied)

        def spawned(z: Any) -> tuple[Any, Any, Any]:
            ssb = dynamics.spawning_biomass(calendar, numbers, z, season.output, jnp)
            recruits = season.recruits * jnp.where(season.direct, 1, curve.recruits(ssb))
            joined = dynamics.with_recruits(numbers, recruits, entry, jnp)
            return jnp.where(season.spawns, joined, numbers), ssb, recruits

        if at_start:
            numbers, ssb, recruits = spawned(None)
        f = _hybrid_f(season, numbers, mortality, max_f, iterations)
        z = mortality + (f[:, None, None] * season.selected).sum(0)
        if not at_start:
            numbers, ssb, recruits = spawned(z)
        left = numbers * jnp.exp(-z * season.duration * season.present)
        left = jnp.where(season.ends_year, dynamics.a_year_older(left, jnp), left)
        return left, History(numbers, z, f, ssb, recruits)

    varied = {key: getattr(seasons, key) for key in ("selected", "landed", "output", "recruits")}
    given = seasons._replace(**dict.fromkeys(varied))
    return kernel_scan(step, (fish.mortality, fish.entry, curve, max_f), first, varied, given)


def initial_luck(calendar: Calendar, logs: Any, xp: Any = np) -> Any:
    """By age, from the cohorts alive at the start. As in Stock Synthesis, only if settled."""
    by_age = xp.concatenate([0 * logs[..., :1], logs[..., ::-1]], -1)
    return xp.exp(by_age * calendar.present[0])[..., None, :]


class Start(NamedTuple):
    curve: Curve
    unfished: Any  # [sex, age]
    numbers: Any
    ssb: Any
    recruits: Any
    catch: Any  # [season, fleet]


def equilibria(
    calendar: Calendar,
    fish: Biology,
    first_year: Season,
    log_r0: Any,
    steepness: Any,
    f: Any,
    thinned: bool,
) -> Start:
    """Unfished, and under the initial `f`. If `thinned`, that F lowers recruitment too."""
    spawning, r0 = calendar.spawning[0], jnp.exp(log_r0)
    fishing = (f[..., None, None] * first_year.selected).sum(1)
    z = fish.mortality + np.array([0, 1])[:, None, None, None] * fishing
    each = dynamics.per_recruit(calendar, z, fish.entry, jnp)
    output = first_year.output[spawning]
    unfished, fished = dynamics.spawning_biomass(
        calendar, each[:, spawning], z[:, spawning], output, jnp
    )
    curve, recruits = Curve(r0, r0 * unfished, steepness), r0
    if thinned:
        ssb = curve.settled_ssb(fished)
        dying = _LEAST_SSB / (2 - jnp.minimum(ssb, _LEAST_SSB) / _LEAST_SSB)
        recruits = jnp.maximum(ssb, dying) / fished
    exposed = recruits * each[1] * exposure(z[1], calendar.durations[:, None, None], jnp)
    catch = f * total(first_year.landed * exposed[:, None])
    return Start(curve, r0 * each[0, 0], recruits * each[1, 0], recruits * fished, recruits, catch)
