"""Growth, age-length keys, weight, spawning output and natural mortality."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from models.assessment.age_structured.calendar import Calendar
from models.assessment.age_structured.parameters import ONE, POSITIVE, ZERO, ParameterList
from models.assessment.age_structured.settings import (
    AgeStructuredSettings,
    Growth,
    SexGrowth,
    edges,
)
from models.base import ModelError
from models.jax64 import jax, jnp

_MIXING_DECAY = 0.2


@dataclass(frozen=True)
class BiologyForm:
    """What is fixed when the model is compiled."""

    sexes: int
    bins: tuple[float, ...]  # lower edges; none without growth
    growth: tuple[Any, ...]  # young_age, old_age, spread, spread_by, added_sd, plus_group, decay
    maturity: str  # length or age, for a curve
    fecundity: str

    @property
    def edges(self) -> np.ndarray:
        return np.array(self.bins or (0.0, 1.0))

    @property
    def lengths(self) -> np.ndarray:
        """The bins' midpoints."""
        widths = np.diff(self.edges)
        return self.edges + np.append(widths, widths[-1]) / 2


class BiologyPlaces(NamedTuple):
    mortality: Any  # [sex, age]
    growth: Any  # [SexGrowth's field, sex]
    maturity: Any  # midpoint and slope
    fecundity: Any  # a and b
    female_share: Any
    mature_lengths: Any  # values, and not places
    mature_ages: Any


class Biology(NamedTuple):
    mortality: Any  # [sex, age]
    length: Any  # [key, sex, age]
    length_sd: Any
    keys: Any  # [key, sex, age, length]
    weight: Any  # [sex, length]
    mature: Any  # [age]: spawning output; or with a source of weights, the share that is mature
    spawners: Any  # [sex]: how much of each counts in SSB
    entry: Any  # [sex]: what a recruit is worth at the start of the season that it settles in


def to_length(values: list[Any], count: int, name: str) -> list[Any]:
    """The last value holds for the rest."""
    if len(values) > count:
        raise ModelError(f"{name} has {len(values)} values, but the model has room for {count}")
    return [*values, *values[-1:] * (count - len(values))]


def _mortality(given: Any, name: str, ages: int, parameters: ParameterList) -> list[int]:
    if not isinstance(given, list):
        return [parameters.add(name, given, possible=POSITIVE)] * ages
    each = [parameters.add(f"{name}.{a}", one, possible=POSITIVE) for a, one in enumerate(given)]
    return to_length(each, ages, name)


def lay_out_biology(
    settings: AgeStructuredSettings, parameters: ParameterList
) -> tuple[BiologyForm, BiologyPlaces]:
    growth, maturity, ages = settings.growth, settings.maturity, settings.plus_age + 1
    bins = np.where((bins := edges(growth.bins if growth else [])) == 0, 0.001, bins)
    mortality = [_mortality(settings.natural_mortality, "natural_mortality", ages, parameters)]
    if settings.sexes == 2:
        own = settings.male.natural_mortality
        male = own is not None and _mortality(own, "male.natural_mortality", ages, parameters)
        mortality.append(male or mortality[0])
    places = np.full((len(SexGrowth.model_fields), settings.sexes), ONE)
    for row, key in enumerate(SexGrowth.model_fields):
        for sex, (prefix, table) in enumerate((("", growth), ("male.", settings.male.growth))):
            if (given := getattr(table, key, None)) is not None:
                possible = (-np.inf, np.inf) if key == "young_length" else POSITIVE
                places[row, sex:] = parameters.add(f"{prefix}growth.{key}", given, None, possible)
    curve, by_length, by_age = [ZERO, ZERO], np.ones(max(bins.size, 2)), np.ones(ages)
    if maturity and maturity.midpoint is not None and maturity.slope is not None:
        curve = [
            parameters.add("maturity.midpoint", maturity.midpoint),
            parameters.add("maturity.slope", maturity.slope, possible=(-np.inf, 0)),
        ]
    elif maturity:
        shares = by_length if maturity.by == "length" else by_age
        shares[:] = to_length(maturity.values, shares.size, "maturity.values")
    by_age[: maturity.first_age if maturity else 0] = 0
    share = 1 / settings.sexes if settings.female_share is None else settings.female_share
    about = ("young_age", "old_age", "spread", "spread_by", "added_sd", "plus_group", "plus_decay")
    form = BiologyForm(
        settings.sexes,
        tuple(bins.tolist()),
        tuple(getattr(growth, key) for key in about) if isinstance(growth, Growth) else (),
        maturity.by if maturity and not maturity.values else "",
        "" if settings.weights else settings.fecundity.form,
    )
    return form, BiologyPlaces(
        np.array(mortality),
        places,
        np.array(curve),
        np.array([parameters.add(f"fecundity.{k}", getattr(settings.fecundity, k)) for k in "ab"]),
        np.array(parameters.add("female_share", share, possible=(1e-6, 1))),
        by_length,
        by_age,
    )


def _lengths(form: BiologyForm, calendar: Calendar, growth: Any) -> tuple[Any, Any]:
    """Means and SDs, as [key, sex, age]."""
    young_age, old_age, spread, spread_by, added_sd, plus_group, decay = form.growth
    young, old, k, young_spread, old_spread = growth[:5, :, None]
    age, plus = calendar.since_settlement.clip(0)[:, None], calendar.plus_age
    limit = young + (old - young) / -jnp.expm1(-k * (old_age - young_age)) if old_age else old
    to_grow = (limit - young) * jnp.exp(-k * (age - young_age))
    # The plus group is of many ages, so it has less left to grow than the youngest of them.
    older = np.arange((2 if plus_group == "decay" else 1) * plus + 1)
    numbers = np.exp(-(decay if plus_group == "decay" else _MIXING_DECAY) * older)
    left = {"mixed": 1 - older / plus, "decay": jnp.exp(-k * older), "youngest": 1 + 0 * older}
    left_over = jnp.reshape(left[plus_group] @ numbers / numbers.sum(), (-1, 1))
    length = limit - to_grow * jnp.where(calendar.ages == plus, left_over, 1)
    linear = form.bins[0] + age / max(young_age, 1e-9) * (young - form.bins[0])
    length = jnp.where(age < young_age, linear, length)
    last = old_age or plus
    along = (length - young) / (old - young)
    along = along if spread_by == "length" else (age - young_age) / (last - young_age)
    along = jnp.where(age < young_age, 0, jnp.where(age >= last, 1, along))
    sd = (young_spread + along * (old_spread - young_spread)) * (length if spread == "cv" else 1)
    return length, jnp.abs(sd + added_sd) + 1e-12


def biology(form: BiologyForm, calendar: Calendar, places: BiologyPlaces, values: Any) -> Biology:
    growth, lengths = values[places.growth], form.lengths
    shape = calendar.key_times.size, form.sexes, calendar.ages.size
    length, sd, keys = jnp.zeros(shape), jnp.zeros(shape), jnp.full((*shape, 2), 0.5)
    if form.bins:
        length, sd = _lengths(form, calendar, growth)
        below = jax.lax.erf((form.edges[1:] - length[..., None]) / (2**0.5 * sd[..., None])) / 2
        keys = jnp.diff(below, prepend=-0.5, append=0.5)
    weight = growth[5, :, None] * lengths ** growth[6, :, None]
    (midpoint, slope), (a, b) = values[places.maturity], values[places.fecundity]
    by_length, mature = places.mature_lengths, places.mature_ages
    if form.maturity == "length":
        by_length = jax.nn.sigmoid(slope * (midpoint - lengths))
    elif form.maturity == "age":
        mature = mature * jax.nn.sigmoid(slope * (midpoint - calendar.ages))
    if form.fecundity:
        size = lengths if form.fecundity == "length_power" else weight[0]
        eggs = size * (a + b * size) if form.fecundity == "per_kg" else a * size**b
        mature = mature * (keys[calendar.spawning[1], 0] @ (by_length * eggs))
    female, mortality = values[places.female_share], values[places.mortality]
    shares = jnp.stack([female, 1 - female]) if form.sexes == 2 else jnp.ones(1)
    spawners = jnp.array([1.0, 0.0]) if form.sexes == 2 else female[None]
    entry = shares * jnp.exp(mortality[:, calendar.settlement_age] * calendar.settling[1])
    return Biology(mortality, length, sd, keys, weight, mature, spawners, entry)
