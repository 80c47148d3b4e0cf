"""The closed loop: observe, decide, fish, for a batch of replicates.

A `year` counts from that after the last catch, and `all_years` from the first catch.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from models.arrays import Array, Bool, Float, Int
from models.biology.surplus_production import bmsy_over_k
from models.jax64 import jax, jnp
from models.management import rules
from models.management.mse import estimator
from models.management.mse.monitoring import Survey
from models.management.mse.operating_model import SimulatedStock
from models.management.mse.perception import error_of, perceived
from models.management.settings import Rule
from models.management.status import harvest_rate_status
from models.management.variability import Deviations

_REFITS_AT_ONCE = 5  # They all wait for the slowest.


class ProcedureForm(NamedTuple):
    """What decides the compiled program. Procedures that differ only in numbers share one."""

    kind: str  # catch_t, f, f_over_fmsy, assessment, index or refit
    rule: tuple[tuple[str, str | int | None], ...] = ()  # its settings that are not real numbers
    # For a rule on the assessment: years from the stock that it starts from to the year governed,
    # and for how many of them that stock is forecast.
    delay: int = 0
    forecast_years: int = 0


class Lags(NamedTuple):
    """Years up to that which a decision governs."""

    latest: int  # from the latest value that is known
    window: int  # from the end of an index rule's years
    biomass: int  # from the stock that a rule sees
    catch: int  # from the first catch that is not known


class ProcedureValues(NamedTuple):
    """The same for all replicates. Those by `limit_year` run `delay` years past the others."""

    interim_years: int
    decides: Bool[Array, "limit_year"]  # whether a new limit is set in the loop
    amount: float = 0.0  # of a constant F
    rule: dict[str, float] = {}  # the rest of the rule's settings
    buffer: float = 1.0
    lags: Lags | None = None
    advice: Float[Array, "5"] | None = None  # the logs of the status that it rests on
    first_error_left: Float[Array, "limit_year"] | None = None
    refit: estimator.Assumptions | None = None
    past_catch: Float[Array, "past_year"] | None = None


class Perception(NamedTuple):
    """The errors of `perception.py`, and the deviations that each assessment takes for granted."""

    first: Float[Array, "replicate 5"]  # if the stock that the advice saw is past
    later: Float[Array, "replicate limit_year 5"]
    foreseen: Deviations  # as [replicate, year, years ahead]


class Inputs(NamedTuple):
    """What a procedure has of its own, for each replicate."""

    # The interim catches, and the limits that are known at the start. The rest are NaN.
    preset: Float[Array, "replicate limit_year"]
    previous_limit: Float[Array, "replicate"]  # before the first that the loop comes to
    survey: Survey | None = None
    perception: Perception | None = None


class Nature(NamedTuple):
    """What every procedure meets."""

    stock: SimulatedStock
    deviations: Deviations  # as [replicate, year]
    implementation: Float[Array, "replicate year"]  # the catch over the limit


class Outcomes(NamedTuple):
    """Of one procedure."""

    biomass: Float[Array, "replicate year"]
    b_over_bmsy: Float[Array, "replicate year"]
    depletion: Float[Array, "replicate year"]
    f_over_fmsy: Float[Array, "replicate year"]
    catch: Float[Array, "replicate year"]
    limit: Float[Array, "replicate year"]  # or the interim catch; 0 under a constant F
    intended_catch: Float[Array, "replicate year"]  # which the stock may have been unable to give
    refit_failed: Bool[Array, "replicate year"]


class _Refits(NamedTuple):
    estimate: estimator.Estimate
    catch: Float[Array, "replicate all_years"]
    limits: Float[Array, "replicate all_years"]  # which stand in for catches not yet known
    failed: Bool[Array, "replicate"]


class _State(NamedTuple):
    stock: SimulatedStock
    pending_limits: list[Float[Array, "replicate"]]  # decided, for this year and those after it
    last_limit: Float[Array, "replicate"]
    observed: Float[Array, "replicate all_years"] | None  # the index
    first_error: Float[Array, "replicate 5"] | None
    refits: _Refits | None


def _in_year(deviations: Deviations, year: Int[Array, ""] | int) -> Deviations:
    return Deviations(*(values[:, year] for values in deviations))


def _observed(state: _State, survey: Survey, deviations: Deviations, now: Int[Array, ""]) -> _State:
    """With this year's value of the index, if one is to be simulated."""
    assert state.observed is not None
    simulated = survey.scale[:, now] * state.stock.biomass(deviations) ** survey.hyperstability
    value = jnp.where(jnp.isnan(simulated), state.observed[:, now], simulated)
    return state._replace(observed=state.observed.at[:, now].set(value))


def _known_index(
    state: _State, lags: Lags, now: Int[Array, ""]
) -> Float[Array, "replicate all_years"]:
    assert state.observed is not None
    return jnp.where(
        np.arange(state.observed.shape[1]) <= now - lags.latest, state.observed, jnp.nan
    )


def _by_index(
    rule: Rule, lags: Lags, state: _State, now: Int[Array, ""]
) -> Float[Array, "replicate"]:
    span = rule.recent_years + rule.earlier_years
    known = _known_index(state, lags, now)
    window = jax.lax.dynamic_slice_in_dim(known, now - lags.window + 1 - span, span, axis=1)
    return rules.limit_by_index_trend(rule, window, state.last_limit, jnp)


def _by_refit(
    rule: Rule, values: ProcedureValues, state: _State, now: Int[Array, ""]
) -> tuple[_State, Float[Array, "replicate"]]:
    """Where the refit fails, the last limit stands."""
    refits, assumed, lags = state.refits, values.refit, values.lags
    assert refits and assumed and lags
    last = jnp.maximum(now - jnp.minimum(lags.biomass, lags.latest), 1)
    states = refits.estimate.states
    start = refits.estimate._replace(states=states.at[:, last].set(states[:, last - 1]))
    is_known = np.arange(states.shape[1]) < now - lags.catch
    catches = jnp.where(is_known, refits.catch, refits.limits)

    def refit(replicate: tuple) -> tuple[estimator.Estimate, Bool[Array, ""]]:
        own_start, catch, index = replicate
        return estimator.refitted(own_start, assumed, catch, index, last)

    replicates = (start, catches, _known_index(state, lags, now))
    estimate, converged = jax.lax.map(refit, replicates, batch_size=_REFITS_AT_ONCE)
    biomass = jnp.exp(estimate.states[:, now - lags.biomass])
    k, fmsy, _ = jnp.exp(estimate.parameters.T)
    status = harvest_rate_status(
        biomass, biomass / (k * bmsy_over_k(assumed.z, jnp)), biomass / k, fmsy
    )
    limit = rules.catch_limit(rule, status, state.last_limit, jnp, values.buffer)
    state = state._replace(refits=refits._replace(estimate=estimate, failed=~converged))
    return state, jnp.where(converged, limit, state.last_limit)


def _by_assessment(
    rule: Rule,
    form: ProcedureForm,
    values: ProcedureValues,
    perception: Perception,
    state: _State,
    year: Int[Array, ""],
) -> tuple[_State, Float[Array, "replicate"]]:
    """The stock is forecast through the limits already set, as the advice's is."""
    assert values.first_error_left is not None and state.first_error is not None
    stock, foreseen = state.stock, _in_year(perception.foreseen, year)
    for ahead in range(form.forecast_years):
        stock, _ = stock.fish(state.pending_limits[ahead], _in_year(foreseen, ahead))
    true = stock.assessed(_in_year(foreseen, form.forecast_years))
    governed = year + form.delay
    is_advice = governed == values.interim_years
    first = jnp.where(is_advice, error_of(values.advice, true, jnp), state.first_error)
    error = values.first_error_left[governed] * first + perception.later[:, governed]
    seen = perceived(true, error, jnp)
    limit = rules.catch_limit(rule, seen, state.last_limit, jnp, values.buffer)
    return state._replace(first_error=first), limit


def _decided(
    form: ProcedureForm,
    values: ProcedureValues,
    inputs: Inputs,
    state: _State,
    year: Int[Array, ""],
    now: Int[Array, ""],
) -> tuple[_State, Float[Array, "replicate"]]:
    """Returns the limit for the year that is `delay` ahead: preset, new, or as it last was."""
    settings: dict[str, Any] = dict(form.rule) | values.rule
    rule = Rule.model_construct(**settings)  # Its numbers are traced, so they cannot be validated.
    new = state.last_limit
    if inputs.perception:
        state, new = _by_assessment(rule, form, values, inputs.perception, state, year)
    elif values.refit:
        state, new = _by_refit(rule, values, state, now)
    elif values.lags:
        new = _by_index(rule, values.lags, state, now)
    governed = year + form.delay
    preset = inputs.preset[:, governed]
    limit = jnp.where(values.decides[governed], new, state.last_limit)
    limit = jnp.where(jnp.isnan(preset), limit, preset)
    last_limit = jnp.where(governed < values.interim_years, state.last_limit, limit)
    return state._replace(last_limit=last_limit), limit


def _first_state(
    form: ProcedureForm, values: ProcedureValues, nature: Nature, inputs: Inputs
) -> _State:
    index, refits = inputs.survey.observed if inputs.survey else None, None
    if values.refit:
        assert index is not None and values.past_catch is not None
        catch = jnp.zeros_like(index).at[:, : values.past_catch.size].set(values.past_catch)
        guess = jax.vmap(estimator.first_guess, (None, 0))(values.refit, index)
        refits = _Refits(guess, catch, catch, jnp.zeros(len(index), bool))
    return _State(
        stock=nature.stock,
        pending_limits=[inputs.preset[:, year] for year in range(form.delay)],
        last_limit=inputs.previous_limit,
        observed=index,
        first_error=inputs.perception.first if inputs.perception else None,
        refits=refits,
    )


@partial(jax.jit, static_argnums=0)
def closed_loop(
    form: ProcedureForm, values: ProcedureValues, nature: Nature, inputs: Inputs
) -> Outcomes:
    """Returns the procedure's outcomes.

    Implementation error acts on F under a constant F, and otherwise on the catch.
    """
    replicates, years = nature.implementation.shape
    past_years = inputs.survey.observed.shape[1] - years if inputs.survey else 0

    def one_year(state: _State, year: Int[Array, ""]) -> tuple[_State, Outcomes]:
        now, deviations = past_years + year, _in_year(nature.deviations, year)
        if inputs.survey:
            state = _observed(state, inputs.survey, deviations, now)
        state, decided = _decided(form, values, inputs, state, year, now)
        limit, *pending_limits = [*state.pending_limits, decided]

        implementation = nature.implementation[:, year]
        intended = limit * implementation
        if form.kind in ("f", "f_over_fmsy"):
            f = values.amount * implementation
            intended = state.stock.catch_at(f, form.kind == "f_over_fmsy", deviations)
        intended = jnp.where(year < values.interim_years, limit, intended)
        stock, fished = state.stock.fish(intended, deviations)

        refits, failed = state.refits, jnp.zeros(replicates, bool)
        if refits:
            failed = refits.failed & values.decides[year]
            refits = refits._replace(
                catch=refits.catch.at[:, now].set(fished.catch),
                limits=refits.limits.at[:, now].set(limit),
            )
        outcomes = Outcomes(
            **fished._asdict(), limit=limit, intended_catch=intended, refit_failed=failed
        )
        return state._replace(stock=stock, pending_limits=pending_limits, refits=refits), outcomes

    start = _first_state(form, values, nature, inputs)
    _, by_year = jax.lax.scan(one_year, start, np.arange(years))
    return Outcomes(*(array.T for array in by_year))


@jax.jit
def interim_catches(
    nature: Nature, catch: Float[Array, "replicate year"], f: Float[Array, "replicate year"]
) -> Float[Array, "replicate year"]:
    """Returns the catch of each of the first years. Where `catch` is NaN, it is that at `f`."""

    def one_year(
        stock: SimulatedStock, year: Int[Array, ""]
    ) -> tuple[SimulatedStock, Float[Array, "replicate"]]:
        deviations = _in_year(nature.deviations, year)
        at_f = stock.catch_at(f[:, year], False, deviations)
        intended = jnp.where(jnp.isnan(catch[:, year]), at_f, catch[:, year])
        return stock.fish(intended, deviations)[0], intended

    return jax.lax.scan(one_year, nature.stock, np.arange(catch.shape[1]))[1].T
