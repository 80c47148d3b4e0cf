"""The negative log likelihood, its gradient and all that a fit reports, in one compiled program."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from models.assessment.age_structured import population
from models.assessment.age_structured.biology import Biology, BiologyForm, BiologyPlaces, biology
from models.assessment.age_structured.calendar import Calendar
from models.assessment.age_structured.catches import Catches, catch_misfit
from models.assessment.age_structured.compositions import (
    CompositionFit,
    Compositions,
    fit_compositions,
)
from models.assessment.age_structured.deviations import Deviations, deviation_penalties
from models.assessment.age_structured.dynamics import exposure, total
from models.assessment.age_structured.indices import IndexFit, Indices, fit_indices
from models.assessment.age_structured.mean_lengths import (
    MeanLengthFit,
    MeanLengths,
    fit_mean_lengths,
)
from models.assessment.age_structured.parameters import Links, linked, penalties
from models.assessment.age_structured.population import Season, Start
from models.assessment.age_structured.sampling import Sea
from models.assessment.age_structured.selectivity import Axis, Curves, selectivity
from models.assessment.age_structured.weights import Weights
from models.jax64 import jax, jnp, small_array_jit


@dataclass(frozen=True)
class Form:
    """What is fixed when the model is compiled."""

    calendar: Calendar
    biology: BiologyForm
    axes: tuple[Axis, Axis]
    iterations: int
    thinned: bool
    depth: int


class Data(NamedTuple):
    links: Links
    biology: BiologyPlaces
    recruitment: Any  # the places of log_r0, steepness and sigma
    deviations: Deviations
    curves: tuple[Curves, ...]
    gears: Any  # [year, fleet]
    weights: Weights | None
    catches: Catches
    indices: Indices | None
    compositions: dict[str, Compositions]
    mean_lengths: MeanLengths | None
    log_sd: Any


class Report(NamedTuple):
    """A year after the last stands for the reference years."""

    values: Any  # of the parameters
    biology: Biology  # without its keys
    by_length: Any  # [gear, sex, point]
    by_age: Any
    selected: Any  # [gear, season, sex, age]
    weighed: Any  # the same, times weight by length
    body: Any  # [year, sex, age]: weight on 1 January
    output: Any  # [year, sex, age]: spawning output
    start: Start
    numbers: Any  # [year, season, sex, age]
    after: Any  # [sex, age]
    f: Any  # [year, season, fleet]
    catch: Any  # the same, in the fleet's unit
    ssb: Any
    recruits: Any
    deviations: Any
    indices: IndexFit | None
    compositions: dict[str, CompositionFit]
    mean_lengths: MeanLengthFit | None
    catch_misfit: Any  # [1 + year, season, fleet]
    penalties: Any  # recruitment, late recruitment, priors, soft bounds
    neg_log_lik: Any
    deviation_sum: Any


def _seasons(
    form: Form, data: Data, selected: Any, weighed: Any, output: Any, recruits: Any
) -> Season:
    """As [year, season]."""
    calendar, catches = form.calendar, data.catches
    years, count = len(catches.amount) - 1, len(calendar.months)
    each = np.arange(count)
    gears = data.gears[:years, catches.fleets]
    selected, weighed = (one[gears].swapaxes(1, 2) for one in (selected, weighed))
    if data.weights:
        weighed = selected * data.weights.fleets[:years, :, catches.fleets]

    def every_year(values: Any) -> Any:
        return jnp.broadcast_to(values, (years, *values.shape))

    return Season(
        duration=every_year(calendar.durations),
        present=every_year(calendar.present),
        spawns=every_year(each == calendar.spawning[0]),
        ends_year=every_year(each == count - 1),
        catch=catches.amount[1:],
        selected=selected,
        landed=jnp.where(catches.counted[:, None, None], selected, weighed),
        output=jnp.repeat(output[:years, None], count, 1),
        recruits=jnp.repeat(recruits[:, None], count, 1),
        direct=jnp.repeat(data.deviations.direct[-years:, None], count, 1),
    )


def _report(form: Form, data: Data, raw: Any) -> Report:
    calendar, years = form.calendar, len(data.gears) - 1
    values = linked(raw, data.links, form.depth)
    fish = biology(form.biology, calendar, data.biology, values)
    by_length, by_age = (
        selectivity(*pair, values) for pair in zip(form.axes, data.curves, strict=True)
    )
    middles, there = fish.keys[calendar.middle_keys], by_age[:, None] * calendar.present[:, None]
    selected, weighed = (
        there * jnp.einsum("gxl,sxal->gsxa", by_length * worth, middles)
        for worth in (1, fish.weight)
    )
    output = fish.spawners[:, None] * fish.mature * calendar.present[calendar.spawning[0]]
    output = output * (data.weights.spawning if data.weights else jnp.ones((years + 1, 1, 1)))
    body = jnp.broadcast_to((fish.keys[0] * fish.weight[:, None]).sum(-1), output.shape)

    (log_r0, steepness, sigma), given = values[data.recruitment], data.deviations
    bias = given.bias * sigma**2 / 2
    logs = values[given.places] - jnp.where(given.direct, 0, bias)
    seasons = _seasons(form, data, selected, weighed, output, jnp.exp(logs[-years:]))
    first_year = jax.tree.map(lambda one: one[0], seasons)
    initial_f = values[data.catches.initial_f]
    start = population.equilibria(
        calendar, fish, first_year, log_r0, steepness, initial_f, form.thinned
    )
    first = start.numbers * population.initial_luck(calendar, logs[:-years], jnp)
    in_turn = jax.tree.map(lambda one: one.reshape(-1, *one.shape[2:]), seasons)
    after, past = population.history(
        calendar, fish, start.curve, first, in_turn, data.catches.max_f, form.iterations
    )
    numbers, z, f, ssb, recruits = (one.reshape(years, -1, *one.shape[1:]) for one in past)
    ssb, recruits = ssb[:, calendar.spawning[0]], recruits[:, calendar.spawning[0]]
    exposed = numbers * exposure(z, calendar.durations[:, None, None], jnp)
    catch = f * total(seasons.landed * exposed[:, :, None])
    from_curve = jnp.append(jnp.zeros(calendar.plus_age), jnp.log(start.curve.recruits(ssb)))
    deviations = values[given.places] + jnp.where(given.direct, bias - from_curve, 0)

    sea = Sea(calendar, past.numbers, past.z, fish.keys, by_length, by_age)
    indices, means = None, None
    if data.indices:
        spawnings = jnp.stack([jnp.append(start.ssb, ssb), jnp.append(start.recruits, recruits)])
        weights = fish.weight, 1.0
        if data.weights:
            weights = (
                1.0,
                data.weights.fleets.reshape(-1, *data.weights.fleets.shape[2:])[
                    data.indices.at.step, data.indices.fleet
                ],
            )
        indices = fit_indices(data.indices, sea, *weights, spawnings, values, data.log_sd)
    if data.mean_lengths:
        means = fit_mean_lengths(data.mean_lengths, sea, form.biology.lengths, data.log_sd)
    compositions = {
        kind: fit_compositions(one, sea, values) for kind, one in data.compositions.items()
    }
    of_catch = catch_misfit(data.catches, jnp.concatenate([start.catch[None], catch]))
    others = jnp.append(deviation_penalties(given, deviations, sigma), penalties(raw, data.links))
    observed = sum(one.misfit.sum() for one in (indices, means, *compositions.values()) if one)
    return Report(
        values, fish._replace(keys=None), by_length, by_age, selected, weighed,
        data.weights.population if data.weights else body, output, start, numbers, after, f, catch,
        ssb, recruits, deviations, indices, compositions, means, of_catch, others,
        observed + of_catch.sum() + others.sum(), deviations @ given.summed,
    )  # fmt: skip


@partial(small_array_jit, static_argnums=0)
def evaluate(form: Form, data: Data, raw: Any) -> tuple[Any, Any, Report]:
    """What is minimised, which includes any constraint on the deviations' sum; and its gradient."""

    def objective(raw: Any) -> tuple[Any, Report]:
        report, (multiplier, penalty) = _report(form, data, raw), data.deviations.constraint
        off = report.deviation_sum
        return report.neg_log_lik + off * (multiplier + penalty * off / 2), report

    (value, report), gradient = jax.value_and_grad(objective, has_aux=True)(raw)
    return value, gradient, report
