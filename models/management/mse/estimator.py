"""The production model that a procedure refits each year, for one replicate.

It finds the joint mode of log biomass, K, FMSY and q, with both SDs fixed. Process error comes
before the catch, which keeps the objective smooth for a stock that can hardly yield it.
"""

from typing import Any, NamedTuple

from models.assessment.production.dynamics import grown_depletion
from models.jax64 import jax, jnp

_FIRST_DEPLETION, _FIRST_SD, _LEAST_KEPT = 0.8, 0.5, 0.3
_MOST_STEPS, _SETTLED = 100, 1e-4


class Assumptions(NamedTuple):
    z: Any
    k: Any
    fmsy: Any
    prior_sd: Any
    process_sd: Any
    index_sd: Any


class Estimate(NamedTuple):
    states: Any  # log biomass by year
    parameters: Any  # the logs of K, FMSY and q


def first_guess(given: Assumptions, index: Any) -> Estimate:
    states = jnp.full(index.shape, jnp.log(0.6 * given.k))
    log_q = jnp.nanmean(jnp.log(index)) - states[0]
    return Estimate(states, jnp.array([jnp.log(given.k), jnp.log(given.fmsy), log_q]))


def _deviation(now: Any, following: Any, parameters: Any, catch: Any, z: Any) -> Any:
    grown = grown_depletion(now - parameters[0], jnp.exp(parameters[1]), z, jnp)
    # Far above K, the curve would leave no stock. There the log goes on as a straight line.
    kept = grown / jnp.exp(now - parameters[0])
    safe = jnp.maximum(kept, _LEAST_KEPT)
    expected = now + jnp.log(safe) + (kept - safe) / _LEAST_KEPT
    return jnp.log(jnp.exp(following) + catch) - expected


def _linearised(at: Estimate, given: Assumptions, catch: Any, index: Any, last: Any) -> Any:
    """Half the sum of squares, and Gauss-Newton's system: tridiagonal, with a border of three."""
    states, parameters = at
    weight = (jnp.arange(states.size - 1) < last) / given.process_sd
    process, slopes = jax.vmap(jax.value_and_grad(_deviation, (0, 1, 2)), (0, 0, None, 0, None))(
        states[:-1], states[1:], parameters, catch[:-1], given.z
    )
    process, now, following = weight * process, weight * slopes[0], weight * slopes[1]
    shared = weight[:, None] * slopes[2]
    seen = jnp.isfinite(index) / given.index_sd**2
    missed = jnp.nan_to_num(states + parameters[2] - jnp.log(index))
    first = (states[0] - parameters[0] - jnp.log(_FIRST_DEPLETION)) / _FIRST_SD
    prior = (parameters[:2] - jnp.log(jnp.array([given.k, given.fmsy]))) / given.prior_sd

    def by_state(of_now: Any, of_following: Any) -> Any:
        nothing = jnp.zeros_like(of_now[:1])
        return jnp.concatenate([of_now, nothing]) + jnp.concatenate([nothing, of_following])

    border = by_state(now[:, None] * shared, following[:, None] * shared).at[:, 2].add(seen)
    own = jnp.array([given.prior_sd**-2 + _FIRST_SD**-2, given.prior_sd**-2, seen.sum()])
    pulls = jnp.append(prior / given.prior_sd, seen @ missed).at[0].add(-first / _FIRST_SD)
    return (process @ process + seen @ missed**2 + first**2 + prior @ prior) / 2, (
        (by_state(now**2, following**2) + seen).at[0].add(_FIRST_SD**-2),
        now * following,
        border.at[0, 0].add(-(_FIRST_SD**-2)),
        shared.T @ shared + jnp.diag(own),
        (by_state(now * process, following * process) + seen * missed).at[0].add(first / _FIRST_SD),
        process @ shared + pulls,
    )


def _step(system: Any, damping: Any) -> tuple[Estimate, Any]:
    """With the fall in the objective that it promises."""
    diagonal, beside, border, corner, by_states, by_parameters = system
    solved = jax.lax.linalg.tridiagonal_solve(
        jnp.append(0, beside),
        diagonal + damping,
        jnp.append(beside, 0),
        jnp.column_stack([by_states, border]),
    )
    reduced = corner + damping * jnp.eye(3) - border.T @ solved[:, 1:]
    parameters = jnp.linalg.solve(reduced, by_parameters - border.T @ solved[:, 0])
    states = solved[:, 0] - solved[:, 1:] @ parameters
    return Estimate(states, parameters), (states @ by_states + parameters @ by_parameters) / 2


def refitted(
    start: Estimate, given: Assumptions, catch: Any, index: Any, last: Any
) -> tuple[Estimate, Any]:
    """To the start of year `last`, by Levenberg and Marquardt's method; and whether it settled."""

    def improve(state: Any) -> Any:
        at, (value, system), damping, _, count = state
        step, promised = _step(system, damping)
        tried = jax.tree.map(jnp.subtract, at, step)
        there = _linearised(tried, given, catch, index, last)
        better = there[0] <= value
        kept = jax.tree.map(
            lambda new, old: jnp.where(better, new, old), (tried, there), (at, (value, system))
        )
        settled = (promised < _SETTLED) & (damping < 100)
        damping = jnp.where(better, jnp.maximum(damping / 4, 1e-4), jnp.maximum(8 * damping, 0.5))
        return *kept, damping, settled, count + 1

    begun = (start, _linearised(start, given, catch, index, last), 0.1, False, 0)
    at, *_, settled, _ = jax.lax.while_loop(
        lambda state: ~state[3] & (state[4] < _MOST_STEPS), improve, begun
    )
    return at, settled
