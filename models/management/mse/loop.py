"""The closed loop: observe, decide, fish, for a batch of replicates."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from models.assessment.production.dynamics import bmsy_over_k
from models.jax64 import jax, jnp
from models.management import rules
from models.management.mse import estimator
from models.management.mse.worlds import World
from models.management.settings import Rule

_REFITS_AT_ONCE = 5  # They all wait for the slowest.


class Form(NamedTuple):
    """What decides the compiled program. Procedures that differ only in numbers share one."""

    kind: str  # catch_t, f, f_over_fmsy, rule or refit
    rule: tuple[tuple[str, Any], ...]  # its settings that are not real numbers
    delay: int  # years from a decision to the year that it governs
    index_lead: int


class Plan(NamedTuple):
    amount: Any  # of a constant catch or F
    rule: dict[str, Any]  # the rest of its settings
    first_limit: Any
    interim: Any  # by year; NaN once the procedure governs
    refit: estimator.Assumptions | None


class Chance(NamedTuple):
    """Factors, as [year, replicate]."""

    luck: Any
    assessment: Any
    index: Any
    implementation: Any


class Data(NamedTuple):
    """As [replicate, year], over the past and the future."""

    catch: Any
    index: Any  # NaN where there is none
    q: Any
    hyperstability: Any


class Path(NamedTuple):
    b_over_bmsy: Any
    f_over_fmsy: Any
    catch: Any
    asked: Any
    refit_failed: Any


def _by_refit(
    rule: Rule, plan: Plan, data: Data, known: Any, now: Any, last: Any, previous: Any
) -> tuple[Any, Any, Any]:
    """The limit, the estimate, and whether it failed, in which case the last limit stands."""
    assert plan.refit
    start = last._replace(states=last.states.at[:, now].set(last.states[:, now - 1]))
    assumed = plan.refit
    found, settled = jax.lax.map(
        lambda own: estimator.refitted(own[0], assumed, own[1], own[2], now),
        (start, data.catch, known),
        batch_size=_REFITS_AT_ONCE,
    )
    biomass, (k, fmsy, _) = jnp.exp(found.states[:, now]), jnp.exp(found.parameters.T)
    status = biomass / (k * bmsy_over_k(plan.refit.z, jnp))
    limit = rules.catch_limit(rule, biomass, status, fmsy, previous, jnp)
    return jnp.where(settled, limit, previous), found, ~settled


@partial(jax.jit, static_argnums=0)
def closed_loop(form: Form, plan: Plan, world: World, data: Data, chance: Chance) -> Path:
    """As [year, replicate]."""
    rule: Any = Rule.model_construct(**dict(form.rule), **plan.rule)
    years, count = chance.luck.shape
    places = np.arange(data.catch.shape[1])

    def one_year(carry: Any, given: Any) -> Any:
        world, data, waiting, previous, estimate = carry
        now, interim, errors = given
        observed = data.q * world.biomass(errors.luck) ** data.hyperstability * errors.index
        real = data.index[:, now]
        data = data._replace(index=data.index.at[:, now].set(jnp.where(real > 0, real, observed)))
        newest, limit, failed = now - 1 + form.index_lead, previous, jnp.zeros(count, bool)
        if form.kind == "refit":
            known = jnp.where(places <= newest, data.index, jnp.nan)
            limit, estimate, failed = _by_refit(rule, plan, data, known, now, estimate, previous)
        elif form.kind == "rule" and rule.shape == "index_trend":
            span = rule.recent_years + rule.earlier_years
            window = jax.lax.dynamic_slice_in_dim(data.index, newest + 1 - span, span, 1)
            limit = rules.by_index_trend(rule, window, previous, jnp)
        elif form.kind == "rule":
            limit = world.limit(rule, errors.assessment, previous)
        # A decision for a year whose catch is already given has no effect.
        governs = jnp.isnan(jnp.append(plan.interim, jnp.nan)[now - first + form.delay])
        limit = jnp.where(governs, limit, previous)
        due, waiting = [*waiting, limit][0], [*waiting, limit][1:]
        if form.kind in ("f", "f_over_fmsy"):
            effort = plan.amount * errors.implementation
            asked = world.catch_at(effort, form.kind == "f_over_fmsy", errors.luck)
        else:
            asked = (plan.amount if form.kind == "catch_t" else due) * errors.implementation
        asked = jnp.where(jnp.isnan(interim), asked, interim)
        world, fished = world.fish(asked, errors.luck)
        data = data._replace(catch=data.catch.at[:, now].set(fished.catch))
        path = Path(fished.b_over_bmsy, fished.f_over_fmsy, fished.catch, asked, failed)
        return (world, data, waiting, limit, estimate), path

    first, limit = places.size - years, jnp.full(count, plan.first_limit)
    guess = plan.refit and jax.vmap(estimator.first_guess, (None, 0))(plan.refit, data.index)
    start = (world, data, [limit] * form.delay, limit, guess)
    return jax.lax.scan(one_year, start, (places[first:], plan.interim, chance))[1]
