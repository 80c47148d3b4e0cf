"""The stock's initial equilibrium, and its history season by season, with F found from the catch.

Here a fleet is one that fishes, and a step is a season counted over all years.
"""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from models.arrays import Array, Bool, Float
from models.assessment.age_structured import dynamics
from models.assessment.age_structured.biology import Biology
from models.assessment.age_structured.calendar import Calendar
from models.assessment.age_structured.dynamics import exposure, total
from models.assessment.age_structured.stock_recruit import FormName, StockRecruit
from models.jax64 import jax, jnp, kernel_scan

_LEAST_SSB = 1e-4
_DIFFERENTIATED = (
    "selectivity",
    "catch_per_fish",
    "spawning_output",
    "recruits",
    "mortality_multiplier",
)


class Season(NamedTuple):
    """All that drives one season. Leading axes may run over seasons, or over years and seasons."""

    duration: Float[Array, "*step"]
    present: Bool[Array, "*step age"]
    spawns: Bool[Array, "*step"]
    ends_year: Bool[Array, "*step"]
    catch: Float[Array, "*step fleet"]
    selectivity: Float[Array, "*step fleet sex age"]
    catch_per_fish: Float[Array, "*step fleet sex age"]  # selectivity, in the unit of the catch
    spawning_output: Float[Array, "*step sex age"]
    recruits: Float[Array, "*step"]  # their number, or else their ratio to the curve's
    recruits_are_absolute: Bool[Array, "*step"]
    mortality_multiplier: Float[Array, "*step"] | None  # None if no series acts on M


class History(NamedTuple):
    numbers: Float[Array, "*step sex age"]  # at the season's start
    z: Float[Array, "*step sex age"]
    f: Float[Array, "*step fleet"]
    ssb: Float[Array, "*step"]  # of use only in a spawning season
    recruits: Float[Array, "*step"]


class _Shared(NamedTuple):
    """What is the same in every season."""

    mortality: Float[Array, "sex age"]
    recruit_entry: Float[Array, "sex"]
    stock_recruit: StockRecruit
    max_f: Float[Array, ""]


def _hybrid_f(
    season: Season,
    numbers: Float[Array, "sex age"],
    mortality: Float[Array, "sex age"],
    max_f: Float[Array, ""],
    iterations: int,
) -> Float[Array, "fleet"]:
    """Stock Synthesis's hybrid method: Pope's approximation, tuned a fixed number of times.

    With C a fleet's catch, B what is available to it of each sex and age, and t the duration:

        start:  U = C / (sum(B exp(-M t / 2)) + 0.1 C),   F = -log(1 - U) / t
        tune:   Z = M + (total catch / total catch under F) sum over fleets of F selectivity
                F = C / sum(B (1 - exp(-Z t)) / Z)

    U is smoothly capped at 0.95, and F at `max_f`.
    """
    catch, duration = season.catch, season.duration
    m = mortality.ravel()
    selectivity = season.selectivity.reshape(catch.size, -1)
    available = season.catch_per_fish.reshape(catch.size, -1) * numbers.ravel()
    has_catch = catch > 0

    def capped(
        value: Float[Array, "fleet"], join: Float[Array, ""], limit: Float[Array, ""]
    ) -> Float[Array, "fleet"]:
        below = 0.5 - 0.5 * jnp.tanh(15 * (value - join))
        return has_catch * (below * value + (1 - below) * limit)

    def tune(f: Float[Array, "fleet"], _: None) -> tuple[Float[Array, "fleet"], None]:
        f_at_age = (f[:, None] * selectivity).sum(0)
        caught = (f[:, None] * available * exposure(m + f_at_age, duration, jnp)).sum()
        z = m + catch.sum() / (caught + 1e-4) * f_at_age
        needed = catch / ((available * exposure(z, duration, jnp)).sum(1) + 1e-4)
        return capped(needed, 0.95 * max_f, max_f), None

    at_mid_season = (available * jnp.exp(-m * duration / 2)).sum(1)
    # A fleet with no catch adds one to its divisor, which might otherwise be zero.
    harvest_rate = capped(catch / (at_mid_season + 0.1 * catch + ~has_catch), 0.95, 0.95)
    f, _ = jax.lax.scan(tune, -jnp.log1p(-harvest_rate) / duration, length=iterations - 1)
    return f


def history(
    calendar: Calendar,
    biology: Biology,
    stock_recruit: StockRecruit,
    first_numbers: Float[Array, "sex age"],
    seasons: Season,
    max_f: Float[Array, ""],
    f_iterations: int,
) -> tuple[Float[Array, "sex age"], History]:
    """Returns the numbers after the last season, and the history. In each, N' = N exp(-Z t)."""
    spawns_before_fishing = not calendar.spawning.elapsed

    def step(
        shared: _Shared,
        numbers: Float[Array, "sex age"],
        differentiated: dict[str, Float[Array, "..."]],
        constant: Season,
    ) -> tuple[Float[Array, "sex age"], History]:
        season = constant._replace(**differentiated)
        mortality, recruit_entry = shared.mortality, shared.recruit_entry
        if season.mortality_multiplier is not None:
            mortality, recruit_entry = dynamics.scaled_mortality(
                calendar, mortality, recruit_entry, season.mortality_multiplier, jnp
            )

        def spawn(
            z: Float[Array, "sex age"] | None,
        ) -> tuple[Float[Array, "sex age"], Float[Array, ""], Float[Array, ""]]:
            ssb = dynamics.spawning_biomass(calendar, numbers, z, season.spawning_output, jnp)
            on_curve = shared.stock_recruit.recruits(ssb, jnp)
            recruits = season.recruits * jnp.where(season.recruits_are_absolute, 1, on_curve)
            joined = dynamics.with_recruits(numbers, recruits, recruit_entry, jnp)
            return jnp.where(season.spawns, joined, numbers), ssb, recruits

        if spawns_before_fishing:
            numbers, ssb, recruits = spawn(None)
        f = _hybrid_f(season, numbers, mortality, shared.max_f, f_iterations)
        z = mortality + (f[:, None, None] * season.selectivity).sum(0)
        if not spawns_before_fishing:
            numbers, ssb, recruits = spawn(z)
        survivors = numbers * jnp.exp(-z * season.duration * season.present)
        survivors = jnp.where(season.ends_year, dynamics.a_year_older(survivors, jnp), survivors)
        return survivors, History(numbers=numbers, z=z, f=f, ssb=ssb, recruits=recruits)

    shared = _Shared(biology.mortality, biology.recruit_entry, stock_recruit, max_f)
    differentiated = {key: getattr(seasons, key) for key in _DIFFERENTIATED}
    constant = seasons._replace(**dict.fromkeys(_DIFFERENTIATED))
    return kernel_scan(step, shared, first_numbers, differentiated, constant)


def initial_multipliers(
    calendar: Calendar, log_multipliers: Float[Array, "*batch cohort"], xp: ModuleType = np
) -> Float[Array, "*batch 1 age"]:
    """Returns the factor on each age at the start, from the cohorts then alive, oldest first.

    As in Stock Synthesis, it applies only to the ages that have settled.
    """
    of_age_0 = xp.zeros_like(log_multipliers[..., :1])
    by_age = xp.concatenate([of_age_0, log_multipliers[..., ::-1]], -1)
    return xp.exp(by_age * calendar.present[0])[..., None, :]


class InitialState(NamedTuple):
    """The equilibrium under the initial F, and the unfished one."""

    stock_recruit: StockRecruit
    unfished_numbers: Float[Array, "sex age"]
    numbers: Float[Array, "sex age"]
    ssb: Float[Array, ""]
    recruits: Float[Array, ""]
    catch: Float[Array, "season fleet"]


def initial_state(
    calendar: Calendar,
    biology: Biology,
    first_year: Season,
    initial_f: Float[Array, "season fleet"],
    log_r0: Float[Array, ""],
    curve_form: str,
    curve_parameters: dict[str, Float[Array, ""]],
    initial_steepness: bool,
) -> InitialState:
    """Returns the equilibria before the first year, with the curve that the unfished one sets.

    SSB0 is R0 times the unfished SSB per recruit. With `initial_steepness` the initial F lowers
    recruitment along the curve. Without it, recruitment stays at R0.
    """
    spawning, r0 = calendar.spawning.season, jnp.exp(log_r0)
    f_at_age = (initial_f[..., None, None] * first_year.selectivity).sum(1)
    # The two equilibria are computed as a batch: unfished, and then fished.
    z = biology.mortality + np.array([0, 1])[:, None, None, None] * f_at_age
    per_recruit = dynamics.numbers_per_recruit(calendar, z, biology.recruit_entry, jnp)
    unfished_ssb_per_recruit, ssb_per_recruit = dynamics.spawning_biomass(
        calendar,
        per_recruit[:, spawning],
        z[:, spawning],
        first_year.spawning_output[spawning],
        jnp,
    )
    stock_recruit = StockRecruit(
        form=FormName(curve_form),
        r0=r0,
        ssb0=r0 * unfished_ssb_per_recruit,
        form_parameters=curve_parameters,
    )
    recruits = r0
    if initial_steepness:
        ssb = stock_recruit.equilibrium_ssb(ssb_per_recruit, jnp)
        # Below the least SSB, this stays above zero and keeps a gradient.
        floor = _LEAST_SSB / (2 - jnp.minimum(ssb, _LEAST_SSB) / _LEAST_SSB)
        recruits = jnp.maximum(ssb, floor) / ssb_per_recruit
    exposed = recruits * per_recruit[1] * exposure(z[1], calendar.durations[:, None, None], jnp)
    return InitialState(
        stock_recruit=stock_recruit,
        unfished_numbers=r0 * per_recruit[0, 0],
        numbers=recruits * per_recruit[1, 0],
        ssb=recruits * ssb_per_recruit,
        recruits=recruits,
        catch=initial_f * total(first_year.catch_per_fish * exposed[:, None]),
    )
