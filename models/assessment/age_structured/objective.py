"""The negative log likelihood, its gradient and all that a fit reports, in one compiled program.

The axis `year_and_reference` has the model's years, and then one for the reference years. In
weights at age, any year past the catch that is fitted lies between them.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from models.arrays import Array, Float, Shaped
from models.assessment.age_structured import effects, population, recruitment
from models.assessment.age_structured.biology import Biology, biology
from models.assessment.age_structured.catches import catch_nll
from models.assessment.age_structured.compositions import CompositionFit, fit_compositions
from models.assessment.age_structured.dynamics import exposure, scaled_mortality, total
from models.assessment.age_structured.effects import NATURAL_MORTALITY, RECRUITMENT
from models.assessment.age_structured.indices import IndexFit, fit_indices
from models.assessment.age_structured.mean_lengths import MeanLengthFit, fit_mean_lengths
from models.assessment.age_structured.parameters import linked_values
from models.assessment.age_structured.past_catch import YearPastCatch, year_past_catch
from models.assessment.age_structured.population import History, InitialState, Season
from models.assessment.age_structured.priors import prior_penalties
from models.assessment.age_structured.sampling import SampledPopulation
from models.assessment.age_structured.selectivity import selectivity
from models.assessment.age_structured.structure import Data, Structure
from models.jax64 import jax, jnp, small_array_jit

PENALTIES = ("recruitment", "late_recruitment", "priors", "soft_bounds")
LogMultipliers = dict[str, Float[Array, "fitted_year"]]  # the effects of series, by process


class Selectivities(NamedTuple):
    by_length: Float[Array, "pattern sex length"]
    by_age: Float[Array, "pattern sex age"]
    at_age: Float[Array, "pattern season sex age"]  # the two together, at the season's middle
    weight_at_age: Float[Array, "pattern season sex age"]  # that, times the weight of a fish caught


class Report(NamedTuple):
    """The model at one parameter vector. A batch of reports has a further axis in front."""

    values: Float[Array, "parameter"]
    biology: Biology  # without its age-length keys
    selectivity: Selectivities
    body_weight: Float[Array, "year_and_reference sex age"]  # on 1 January
    spawning_output: Float[Array, "year_and_reference sex age"]
    initial: InitialState
    numbers: Float[Array, "year season sex age"]
    final_numbers: Float[Array, "sex age"]  # after the last year
    f: Float[Array, "year season fishing_fleet"]
    catch: Float[Array, "year season fishing_fleet"]  # in the fleet's unit
    ssb: Float[Array, "year"]
    recruits: Float[Array, "year"]
    deviations: Float[Array, "cohort"]
    effects: LogMultipliers
    past_catch: YearPastCatch | None
    indices: IndexFit | None
    compositions: dict[str, CompositionFit]
    mean_lengths: MeanLengthFit | None
    catch_nll: Float[Array, "equilibrium_and_year season fishing_fleet"]
    penalties: Float[Array, "4"]  # in the order of PENALTIES
    neg_log_lik: Float[Array, ""]
    deviation_sum: Float[Array, ""]  # of those that are to sum to zero


class _Population(NamedTuple):
    """The history by step, for the observations, and by year, as `Report` has it."""

    initial: InitialState
    by_step: History
    final_numbers: Float[Array, "sex age"]
    numbers: Float[Array, "year season sex age"]
    f: Float[Array, "year season fishing_fleet"]
    catch: Float[Array, "year season fishing_fleet"]
    ssb: Float[Array, "year"]
    recruits: Float[Array, "year"]


class _ObservationFits(NamedTuple):
    indices: IndexFit | None
    compositions: dict[str, CompositionFit]
    mean_lengths: MeanLengthFit | None

    @property
    def nll(self) -> Float[Array, ""]:
        fits = (self.indices, self.mean_lengths, *self.compositions.values())
        return sum(fit.nll.sum() for fit in fits if fit)


def _selectivities(
    structure: Structure, data: Data, fish: Biology, values: Float[Array, "parameter"]
) -> Selectivities:
    """S(a) = S_age(a) sum over lengths l of P(l | a) S_length(l), for ages that have settled."""
    calendar = structure.calendar
    by_length, by_age = (
        selectivity(axis, curves, values)
        for axis, curves in zip(structure.axes, data.curves, strict=True)
    )
    keys = fish.age_length_keys[calendar.middle_subseasons]
    of_settled = by_age[:, None] * calendar.present[:, None]
    return Selectivities(
        by_length=by_length,
        by_age=by_age,
        at_age=of_settled * jnp.einsum("gxl,sxal->gsxa", by_length, keys),
        weight_at_age=of_settled * jnp.einsum("gxl,sxal->gsxa", by_length * fish.weight, keys),
    )


def _spawning_output(
    structure: Structure, data: Data, fish: Biology
) -> Float[Array, "year_and_reference sex age"]:
    """What one fish adds to SSB."""
    calendar = structure.calendar
    present = calendar.present[calendar.spawning.season]
    output = fish.spawner_share[:, None] * fish.spawning_at_age * present
    if data.weights:
        return output * data.weights.spawning
    return jnp.broadcast_to(output, (data.years + 1, *output.shape))


def _body_weight(data: Data, fish: Biology) -> Float[Array, "year_and_reference sex age"]:
    """The mean weight on 1 January."""
    if data.weights:
        return data.weights.population
    weight = (fish.age_length_keys[0] * fish.weight[:, None]).sum(-1)
    return jnp.broadcast_to(weight, (data.years + 1, *weight.shape))


def _seasons(
    structure: Structure,
    data: Data,
    selectivities: Selectivities,
    spawning_output: Float[Array, "year_and_reference sex age"],
    recruits: Float[Array, "year"],
    of_series: LogMultipliers,
) -> Season:
    """Every season, as [year, season]."""
    calendar, catches, years = structure.calendar, data.catches, data.years
    season = np.arange(len(calendar.months))
    patterns = data.patterns[:years, catches.fleets]
    selected = selectivities.at_age[patterns].swapaxes(1, 2)
    if data.weights:
        selected_weight = selected * data.weights.fleets[:years, :, catches.fleets]
    else:
        selected_weight = selectivities.weight_at_age[patterns].swapaxes(1, 2)

    def every_year(by_season: Shaped[Array, "season *rest"]) -> Shaped[Array, "year season *rest"]:
        return jnp.broadcast_to(by_season, (years, *by_season.shape))

    def every_season(by_year: Shaped[Array, "year *rest"]) -> Shaped[Array, "year season *rest"]:
        return jnp.repeat(by_year[:, None], season.size, 1)

    mortality_multiplier = None
    if NATURAL_MORTALITY in of_series:
        mortality_multiplier = every_season(jnp.exp(of_series[NATURAL_MORTALITY][:years]))
    return Season(
        duration=every_year(calendar.durations),
        present=every_year(calendar.present),
        spawns=every_year(season == calendar.spawning.season),
        ends_year=every_year(season == season[-1]),
        catch=catches.amount[1:],
        selectivity=selected,
        catch_per_fish=jnp.where(catches.in_numbers[:, None, None], selected, selected_weight),
        spawning_output=every_season(spawning_output[:years]),
        recruits=every_season(recruits),
        recruits_are_absolute=every_season(data.deviations.is_log_recruitment[-years:]),
        mortality_multiplier=mortality_multiplier,
    )


def _by_cohort(data: Data, by_year: Float[Array, "fitted_year"]) -> Float[Array, "cohort"]:
    """The cohorts that were born before the first year are at average conditions."""
    return jnp.pad(by_year[: data.years], (data.deviations.indices.size - data.years, 0))


def _recruitment_effect(data: Data, of_series: LogMultipliers) -> Float[Array, "cohort"] | float:
    return _by_cohort(data, of_series[RECRUITMENT]) if RECRUITMENT in of_series else 0.0


def _population(
    structure: Structure,
    data: Data,
    fish: Biology,
    selectivities: Selectivities,
    spawning_output: Float[Array, "year_and_reference sex age"],
    of_series: LogMultipliers,
    values: Float[Array, "parameter"],
) -> _Population:
    """From the initial equilibrium through every year. Catch is Baranov's: F N (1 - e^-Zt) / Z."""
    calendar, years = structure.calendar, data.years
    sigma = values[data.recruitment.sigma]
    effect = _recruitment_effect(data, of_series)
    log_terms = recruitment.log_recruitment_terms(data.deviations, sigma, values, effect)
    recruits = jnp.exp(log_terms[-years:])
    seasons = _seasons(structure, data, selectivities, spawning_output, recruits, of_series)
    initial = population.initial_state(
        calendar,
        fish,
        first_year=jax.tree.map(lambda array: array[0], seasons),
        initial_f=values[data.catches.initial_f],
        log_r0=values[data.recruitment.log_r0],
        curve_form=structure.stock_recruit_form,
        curve_parameters={name: values[index] for name, index in data.recruitment.curve.items()},
        initial_steepness=structure.initial_steepness,
    )
    multipliers = population.initial_multipliers(calendar, log_terms[:-years], jnp)
    final_numbers, by_step = population.history(
        calendar,
        fish,
        initial.stock_recruit,
        first_numbers=initial.numbers * multipliers,
        seasons=jax.tree.map(lambda array: array.reshape(-1, *array.shape[2:]), seasons),
        max_f=data.catches.max_f,
        f_iterations=structure.f_iterations,
    )
    by_year = jax.tree.map(lambda array: array.reshape(years, -1, *array.shape[1:]), by_step)
    exposed = by_year.numbers * exposure(by_year.z, calendar.durations[:, None, None], jnp)
    return _Population(
        initial=initial,
        by_step=by_step,
        final_numbers=final_numbers,
        numbers=by_year.numbers,
        f=by_year.f,
        catch=by_year.f * total(seasons.catch_per_fish * exposed[:, :, None]),
        ssb=by_year.ssb[:, calendar.spawning.season],
        recruits=by_year.recruits[:, calendar.spawning.season],
    )


def _past_catch(
    structure: Structure,
    data: Data,
    fish: Biology,
    selectivities: Selectivities,
    spawning_output: Float[Array, "year_and_reference sex age"],
    stock: _Population,
    of_series: LogMultipliers,
    values: Float[Array, "parameter"],
) -> YearPastCatch | None:
    """The year after the catch, fished as the last was; or None if nothing is fitted in it."""
    if not data.last_deviation:
        return None
    mortality, recruit_entry = fish.mortality, fish.recruit_entry
    if NATURAL_MORTALITY in of_series:
        multiplier = jnp.exp(of_series[NATURAL_MORTALITY][-1])
        mortality, recruit_entry = scaled_mortality(
            structure.calendar, mortality, recruit_entry, multiplier, jnp
        )
    log_multiplier = data.last_deviation.log_multiplier(values[data.recruitment.sigma], values)
    if RECRUITMENT in of_series:
        log_multiplier += of_series[RECRUITMENT][-1]
    selected = selectivities.at_age[data.patterns[data.years - 1, data.catches.fleets]]
    return year_past_catch(
        structure.calendar,
        stock.initial.stock_recruit,
        numbers=stock.final_numbers,
        z=mortality + jnp.einsum("sf,fsxa->sxa", stock.f[-1], selected),
        spawning_output=spawning_output[data.years],
        recruit_entry=recruit_entry,
        recruitment_multiplier=jnp.exp(log_multiplier),
    )


def _fit_observations(
    structure: Structure,
    data: Data,
    fish: Biology,
    selectivities: Selectivities,
    stock: _Population,
    past_catch: YearPastCatch | None,
    values: Float[Array, "parameter"],
) -> _ObservationFits:
    numbers, z = stock.by_step.numbers, stock.by_step.z
    ssb = jnp.append(stock.initial.ssb, stock.ssb)
    recruits = jnp.append(stock.initial.recruits, stock.recruits)
    if past_catch:
        numbers, z = jnp.vstack([numbers, past_catch.numbers]), jnp.vstack([z, past_catch.z])
        ssb, recruits = jnp.append(ssb, past_catch.ssb), jnp.append(recruits, past_catch.recruits)
    sampled = SampledPopulation(
        calendar=structure.calendar,
        numbers=numbers,
        z=z,
        age_length_keys=fish.age_length_keys,
        length_selectivity=selectivities.by_length,
        age_selectivity=selectivities.by_age,
    )
    indices = mean_lengths = None
    if data.indices:
        indices = fit_indices(
            data.indices,
            sampled,
            weight_at_length=fish.weight,
            weights=data.weights,
            ssb=ssb,
            recruits=recruits,
            values=values,
            log_sd_weight=data.log_sd_weight,
        )
    if data.mean_lengths:
        lengths = structure.biology.growth.lengths
        mean_lengths = fit_mean_lengths(data.mean_lengths, sampled, lengths, data.log_sd_weight)
    compositions = {
        kind: fit_compositions(of_kind, sampled, values)
        for kind, of_kind in data.compositions.items()
    }
    return _ObservationFits(indices=indices, compositions=compositions, mean_lengths=mean_lengths)


def _deviation_penalties(
    data: Data, deviations: Float[Array, "cohort"], values: Float[Array, "parameter"]
) -> Float[Array, "2"]:
    """That on the main and early deviations, and that on the late ones."""
    sigma = values[data.recruitment.sigma]
    if of_series := data.effects.get(RECRUITMENT):
        deviations += _by_cohort(data, of_series.penalty_shift @ of_series.series)
    penalties = recruitment.deviation_penalties(data.deviations, deviations, sigma)
    if data.last_deviation:
        return penalties.at[1].add(data.last_deviation.penalty(sigma, values))
    return penalties


def _report(structure: Structure, data: Data, vector: Float[Array, "parameter"]) -> Report:
    """The model, one process after another."""
    values = linked_values(vector, data.parents, structure.link_depth)
    fish = biology(structure.biology, structure.calendar, data.biology, values)
    selectivities = _selectivities(structure, data, fish, values)
    spawning_output = _spawning_output(structure, data, fish)
    of_series = effects.log_multipliers(data.effects, values)
    stock = _population(structure, data, fish, selectivities, spawning_output, of_series, values)
    past_catch = _past_catch(
        structure, data, fish, selectivities, spawning_output, stock, of_series, values
    )
    sigma, effect = values[data.recruitment.sigma], _recruitment_effect(data, of_series)
    deviations = recruitment.recruitment_deviations(
        data.deviations, stock.initial.stock_recruit, stock.ssb, sigma, values, effect
    )

    fits = _fit_observations(structure, data, fish, selectivities, stock, past_catch, values)
    of_catch = catch_nll(data.catches, jnp.concatenate([stock.initial.catch[None], stock.catch]))
    penalties = jnp.append(
        _deviation_penalties(data, deviations, values),
        prior_penalties(data.priors, vector),
    )
    return Report(
        values=values,
        biology=fish._replace(age_length_keys=None),
        selectivity=selectivities,
        body_weight=_body_weight(data, fish),
        spawning_output=spawning_output,
        initial=stock.initial,
        numbers=stock.numbers,
        final_numbers=stock.final_numbers,
        f=stock.f,
        catch=stock.catch,
        ssb=stock.ssb,
        recruits=stock.recruits,
        deviations=deviations,
        effects=of_series,
        past_catch=past_catch,
        indices=fits.indices,
        compositions=fits.compositions,
        mean_lengths=fits.mean_lengths,
        catch_nll=of_catch,
        penalties=penalties,
        neg_log_lik=fits.nll + of_catch.sum() + penalties.sum(),
        deviation_sum=deviations @ data.deviations.sums_to_zero,
    )


@partial(small_array_jit, static_argnums=0)
def evaluate(
    structure: Structure, data: Data, vector: Float[Array, "parameter"]
) -> tuple[Float[Array, ""], Float[Array, "parameter"], Report]:
    """Returns what is minimised, its gradient, and the report.

    With s the sum of the deviations that are to sum to zero, it is the augmented Lagrangian

        negative log likelihood + multiplier s + penalty s^2 / 2
    """

    def objective(vector: Float[Array, "parameter"]) -> tuple[Float[Array, ""], Report]:
        report = _report(structure, data, vector)
        multiplier, penalty = data.deviations.constraint
        s = report.deviation_sum
        return report.neg_log_lik + s * (multiplier + penalty * s / 2), report

    (value, report), gradient = jax.value_and_grad(objective, has_aux=True)(vector)
    return value, gradient, report
