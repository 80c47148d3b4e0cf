"""The closed loop: observe, decide, fish, for a batch of replicates."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from models.arrays import Array, Bool, Float, Int
from models.biology.surplus_production import bmsy_over_k
from models.jax64 import jax, jnp
from models.management import rules
from models.management.mse import estimator
from models.management.mse.operating_model import SimulatedStock
from models.management.settings import Rule
from models.management.status import harvest_rate_status

_REFITS_AT_ONCE = 5  # They all wait for the slowest.


class ProcedureForm(NamedTuple):
    """What decides the compiled program. Procedures that differ only in numbers share one."""

    kind: str  # catch_t, f, f_over_fmsy, rule or refit
    rule: tuple[tuple[str, str | int | None], ...]  # its settings that are not real numbers
    delay: int  # years from a decision to the year that it governs
    index_lead: int


class ProcedureValues(NamedTuple):
    amount: Float[Array, ""]  # of a constant catch or F
    rule: dict[str, Float[Array, ""]]  # the rest of the rule's settings
    first_limit: Float[Array, ""]
    interim: Float[Array, "year"]  # the catch; NaN once the procedure governs
    refit: estimator.Assumptions | None


class Errors(NamedTuple):
    """Multipliers of the true values. The loop takes them with the year first."""

    process: Float[Array, "replicate year"]
    assessment: Float[Array, "replicate year"]
    index: Float[Array, "replicate year"]
    implementation: Float[Array, "replicate year"]


class Observations(NamedTuple):
    """Over the past and the future. The index is q B^hyperstability, with error."""

    catch: Float[Array, "replicate all_years"]
    index: Float[Array, "replicate all_years"]  # NaN if there is none
    q: Float[Array, "replicate"]
    hyperstability: Float[Array, "replicate"]


class Outcomes(NamedTuple):
    """Of one procedure. The loop gives them with the year first."""

    b_over_bmsy: Float[Array, "replicate year"]
    f_over_fmsy: Float[Array, "replicate year"]
    catch: Float[Array, "replicate year"]
    intended_catch: Float[Array, "replicate year"]  # which the stock may have been unable to give
    refit_failed: Bool[Array, "replicate year"]


class _Decision(NamedTuple):
    limit: Float[Array, "replicate"]
    estimate: estimator.Estimate | None  # of a procedure that refits
    refit_failed: Bool[Array, "replicate"]


class _State(NamedTuple):
    stock: SimulatedStock
    observations: Observations
    pending_limits: list[Float[Array, "replicate"]]  # decided, for this year and those after it
    last_limit: Float[Array, "replicate"]
    last_estimate: estimator.Estimate | None


def _observed(state: _State, year: Int[Array, ""], errors: Errors) -> Observations:
    """With this year's index, unless the real data already have it."""
    observations = state.observations
    biomass = state.stock.biomass(errors.process)
    simulated = observations.q * biomass**observations.hyperstability * errors.index
    real = observations.index[:, year]
    index = observations.index.at[:, year].set(jnp.where(real > 0, real, simulated))
    return observations._replace(index=index)


def _decided_by_refit(
    rule: Rule,
    assumed: estimator.Assumptions,
    state: _State,
    known_index: Float[Array, "replicate all_years"],
    year: Int[Array, ""],
) -> _Decision:
    """Where the refit fails, the last limit stands."""
    last = state.last_estimate
    assert last
    start = last._replace(states=last.states.at[:, year].set(last.states[:, year - 1]))

    def refit(replicate: tuple) -> tuple[estimator.Estimate, Bool[Array, ""]]:
        own_start, catch, index = replicate
        return estimator.refitted(own_start, assumed, catch, index, year)

    replicates = (start, state.observations.catch, known_index)
    estimate, converged = jax.lax.map(refit, replicates, batch_size=_REFITS_AT_ONCE)
    biomass = jnp.exp(estimate.states[:, year])
    k, fmsy, _ = jnp.exp(estimate.parameters.T)
    status = harvest_rate_status(
        biomass, biomass / (k * bmsy_over_k(assumed.z, jnp)), biomass / k, fmsy
    )
    limit = rules.catch_limit(rule, status, state.last_limit, jnp)
    return _Decision(jnp.where(converged, limit, state.last_limit), estimate, ~converged)


def _decided(
    form: ProcedureForm,
    values: ProcedureValues,
    state: _State,
    year: Int[Array, ""],
    errors: Errors,
) -> _Decision:
    settings: dict[str, Any] = dict(form.rule) | values.rule
    rule = Rule.model_construct(**settings)  # Its numbers are traced, so they cannot be validated.
    index = state.observations.index
    newest = year - 1 + form.index_lead  # the last year of the index that is known by now
    if values.refit:
        known_index = jnp.where(np.arange(index.shape[1]) <= newest, index, jnp.nan)
        return _decided_by_refit(rule, values.refit, state, known_index, year)
    if form.kind != "rule":
        limit = state.last_limit
    elif rule.shape == "index_trend":
        span = rule.recent_years + rule.earlier_years
        window = jax.lax.dynamic_slice_in_dim(index, newest + 1 - span, span, axis=1)
        limit = rules.limit_by_index_trend(rule, window, state.last_limit, jnp)
    else:
        status = state.stock.assessed(errors.assessment)
        limit = rules.catch_limit(rule, status, state.last_limit, jnp)
    return _Decision(limit, None, jnp.zeros(limit.size, bool))


def _intended_catch(
    form: ProcedureForm,
    values: ProcedureValues,
    stock: SimulatedStock,
    limit: Float[Array, "replicate"],
    errors: Errors,
) -> Float[Array, "replicate"]:
    """Implementation error acts on F under a constant F, and otherwise on the catch."""
    if form.kind in ("f", "f_over_fmsy"):
        f = values.amount * errors.implementation
        return stock.catch_at(f, form.kind == "f_over_fmsy", errors.process)
    if form.kind == "catch_t":
        return values.amount * errors.implementation
    return limit * errors.implementation


@partial(jax.jit, static_argnums=0)
def closed_loop(
    form: ProcedureForm,
    values: ProcedureValues,
    stock: SimulatedStock,
    observations: Observations,
    errors: Errors,
) -> Outcomes:
    """Returns the procedure's outcomes. These and the errors are [year, replicate] here."""
    future_years, replicates = errors.process.shape
    all_years = np.arange(observations.catch.shape[1])
    first_year = all_years.size - future_years

    def one_year(state: _State, inputs: tuple) -> tuple[_State, Outcomes]:
        year, interim_catch, errors = inputs
        state = state._replace(observations=_observed(state, year, errors))
        decision = _decided(form, values, state, year, errors)
        # A decision for a year whose catch is already given has no effect.
        governs = jnp.isnan(jnp.append(values.interim, jnp.nan)[year - first_year + form.delay])
        limit = jnp.where(governs, decision.limit, state.last_limit)
        this_years_limit, *pending_limits = [*state.pending_limits, limit]

        intended = _intended_catch(form, values, state.stock, this_years_limit, errors)
        intended = jnp.where(jnp.isnan(interim_catch), intended, interim_catch)
        next_stock, fished = state.stock.fish(intended, errors.process)
        catches = state.observations.catch.at[:, year].set(fished.catch)
        next_state = _State(
            stock=next_stock,
            observations=state.observations._replace(catch=catches),
            pending_limits=pending_limits,
            last_limit=limit,
            last_estimate=decision.estimate,
        )
        outcomes = Outcomes(
            b_over_bmsy=fished.b_over_bmsy,
            f_over_fmsy=fished.f_over_fmsy,
            catch=fished.catch,
            intended_catch=intended,
            refit_failed=decision.refit_failed,
        )
        return next_state, outcomes

    first_limit = jnp.full(replicates, values.first_limit)
    first_guess = None
    if values.refit:
        first_guess = jax.vmap(estimator.first_guess, (None, 0))(values.refit, observations.index)
    start = _State(stock, observations, [first_limit] * form.delay, first_limit, first_guess)
    _, outcomes = jax.lax.scan(one_year, start, (all_years[first_year:], values.interim, errors))
    return outcomes
