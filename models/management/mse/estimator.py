"""The production model that a management procedure refits each year, for one replicate.

It finds the joint mode of log biomass b[t], K, FMSY and q, with all SDs fixed. That minimises half
the sum of squares of these standardised residuals:

    process:  (log(B[t + 1] + C[t]) - log(B[t] + production)) / process_sd
    index:    (hyperstability b[t] + log q - log I[t]) / sd[t]
    start:    (b[0] - log K - log 0.8) / 0.5
    priors:   (log K - log K0) / prior_sd, and (log FMSY - log FMSY0) / prior_sd

Process error comes before the catch, which keeps the objective smooth for a stock that can hardly
yield it. The optimiser is its own, as it must run inside a compiled loop.
"""

from typing import NamedTuple

from models.arrays import Array, Bool, Float, Int
from models.biology.surplus_production import grown_depletion
from models.jax64 import jax, jnp

_FIRST_DEPLETION = 0.8
_FIRST_SD = 0.5
_LEAST_GROWTH_RATIO = 0.3
_MOST_STEPS = 100
_CONVERGED = 1e-4  # the fall in the objective that a further step promises


class Assumptions(NamedTuple):
    z: Float[Array, ""]
    k: Float[Array, ""]  # K0
    fmsy: Float[Array, ""]  # FMSY0
    prior_sd: Float[Array, ""]
    process_sd: Float[Array, ""]
    hyperstability: Float[Array, ""]
    index_precision: Float[Array, "year"]  # 1 / sd[t]^2


class Estimate(NamedTuple):
    states: Float[Array, "*replicate year"]  # log biomass
    parameters: Float[Array, "*replicate 3"]  # the logs of K, FMSY and q


class _NormalEquations(NamedTuple):
    """Gauss-Newton's J'J, which is tridiagonal in the states with a border of three; and J'r."""

    diagonal: Float[Array, "year"]
    off_diagonal: Float[Array, "year-1"]
    border: Float[Array, "year 3"]
    corner: Float[Array, "3 3"]
    state_gradient: Float[Array, "year"]
    parameter_gradient: Float[Array, "3"]


class _Point(NamedTuple):
    estimate: Estimate
    objective: Float[Array, ""]
    equations: _NormalEquations


class _Search(NamedTuple):
    best: _Point
    damping: Float[Array, ""]
    converged: Bool[Array, ""]
    steps: Int[Array, ""]


def first_guess(assumed: Assumptions, index: Float[Array, "year"]) -> Estimate:
    """Returns a stock at 0.6 K in every year, with the q that fits the index to it."""
    states = jnp.full(index.shape, jnp.log(0.6 * assumed.k))
    log_index = jnp.log(jnp.where(index > 0, index, jnp.nan))
    log_q = jnp.nanmean(log_index) - assumed.hyperstability * states[0]
    return Estimate(states, jnp.array([jnp.log(assumed.k), jnp.log(assumed.fmsy), log_q]))


def _process_deviation(
    log_biomass: Float[Array, ""],
    next_log_biomass: Float[Array, ""],
    parameters: Float[Array, "3"],
    catch: Float[Array, ""],
    z: Float[Array, ""],
) -> Float[Array, ""]:
    """log(B[t + 1] + C[t]) - log(B[t] + production)"""
    log_depletion = log_biomass - parameters[0]
    grown = grown_depletion(log_depletion, jnp.exp(parameters[1]), z, jnp)
    # Far above K, the curve would leave no stock. There the log goes on as a straight line.
    growth_ratio = grown / jnp.exp(log_depletion)
    floored = jnp.maximum(growth_ratio, _LEAST_GROWTH_RATIO)
    expected = log_biomass + jnp.log(floored) + (growth_ratio - floored) / _LEAST_GROWTH_RATIO
    return jnp.log(jnp.exp(next_log_biomass) + catch) - expected


def _sum_by_state(
    of_start: Float[Array, "step *shape"], of_end: Float[Array, "step *shape"]
) -> Float[Array, "step+1 *shape"]:
    """Each yearly step adds a term to the state at its start, and one to that at its end."""
    zero = jnp.zeros_like(of_start[:1])
    return jnp.concatenate([of_start, zero]) + jnp.concatenate([zero, of_end])


def _linearised(
    estimate: Estimate,
    assumed: Assumptions,
    catch: Float[Array, "year"],
    index: Float[Array, "year"],
    last: Int[Array, ""],
) -> _Point:
    states, parameters = estimate
    weight = (jnp.arange(states.size - 1) < last) / assumed.process_sd
    with_gradients = jax.value_and_grad(_process_deviation, argnums=(0, 1, 2))
    deviations, gradients = jax.vmap(with_gradients, in_axes=(0, 0, None, 0, None))(
        states[:-1], states[1:], parameters, catch[:-1], assumed.z
    )
    # The process residuals, and their derivatives by the state at each end and by the parameters.
    process = weight * deviations
    by_start = weight * gradients[0]
    by_end = weight * gradients[1]
    by_parameters = weight[:, None] * gradients[2]

    exponent, precision = assumed.hyperstability, (index > 0) * assumed.index_precision
    index_error = jnp.where(index > 0, exponent * states + parameters[2] - jnp.log(index), 0)
    start = (states[0] - parameters[0] - jnp.log(_FIRST_DEPLETION)) / _FIRST_SD
    prior = (parameters[:2] - jnp.log(jnp.array([assumed.k, assumed.fmsy]))) / assumed.prior_sd
    objective = (process @ process + precision @ index_error**2 + start**2 + prior @ prior) / 2

    diagonal = _sum_by_state(by_start**2, by_end**2) + exponent**2 * precision
    border = _sum_by_state(by_start[:, None] * by_parameters, by_end[:, None] * by_parameters)
    border = border.at[:, 2].add(exponent * precision)
    prior_precision = assumed.prior_sd**-2
    corner = jnp.array([prior_precision + _FIRST_SD**-2, prior_precision, precision.sum()])
    state_gradient = _sum_by_state(by_start * process, by_end * process)
    state_gradient += exponent * precision * index_error
    direct_gradient = jnp.append(prior / assumed.prior_sd, precision @ index_error)
    equations = _NormalEquations(
        diagonal=diagonal.at[0].add(_FIRST_SD**-2),
        off_diagonal=by_start * by_end,
        border=border.at[0, 0].add(-(_FIRST_SD**-2)),
        corner=by_parameters.T @ by_parameters + jnp.diag(corner),
        state_gradient=state_gradient.at[0].add(start / _FIRST_SD),
        parameter_gradient=process @ by_parameters + direct_gradient.at[0].add(-start / _FIRST_SD),
    )
    return _Point(estimate, objective, equations)


def _step(
    equations: _NormalEquations, damping: Float[Array, ""]
) -> tuple[Estimate, Float[Array, ""]]:
    """(J'J + damping I)^-1 J'r by the border's Schur complement, and the fall that it promises."""
    solved = jax.lax.linalg.tridiagonal_solve(
        jnp.append(0, equations.off_diagonal),
        equations.diagonal + damping,
        jnp.append(equations.off_diagonal, 0),
        jnp.column_stack([equations.state_gradient, equations.border]),
    )
    schur = equations.corner + damping * jnp.eye(3) - equations.border.T @ solved[:, 1:]
    reduced_gradient = equations.parameter_gradient - equations.border.T @ solved[:, 0]
    parameters = jnp.linalg.solve(schur, reduced_gradient)
    states = solved[:, 0] - solved[:, 1:] @ parameters
    promised = (states @ equations.state_gradient + parameters @ equations.parameter_gradient) / 2
    return Estimate(states, parameters), promised


def refitted(
    start: Estimate,
    assumed: Assumptions,
    catch: Float[Array, "year"],
    index: Float[Array, "year"],
    last: Int[Array, ""],
) -> tuple[Estimate, Bool[Array, ""]]:
    """Returns the estimate up to the start of year `last`, and whether it converged.

    It is found by Levenberg and Marquardt's method. `index` is NaN where there is none.
    """

    def improve(search: _Search) -> _Search:
        step, promised = _step(search.best.equations, search.damping)
        moved = jax.tree.map(jnp.subtract, search.best.estimate, step)
        tried = _linearised(moved, assumed, catch, index, last)
        better = tried.objective <= search.best.objective
        less_damping = jnp.maximum(search.damping / 4, 1e-4)
        more_damping = jnp.maximum(8 * search.damping, 0.5)
        return _Search(
            best=jax.tree.map(lambda new, old: jnp.where(better, new, old), tried, search.best),
            damping=jnp.where(better, less_damping, more_damping),
            converged=(promised < _CONVERGED) & (search.damping < 100),
            steps=search.steps + 1,
        )

    def unfinished(search: _Search) -> Bool[Array, ""]:
        return ~search.converged & (search.steps < _MOST_STEPS)

    first = _linearised(start, assumed, catch, index, last)
    begun = _Search(best=first, damping=0.1, converged=False, steps=0)
    ended = jax.lax.while_loop(unfinished, improve, begun)
    return ended.best.estimate, ended.converged
