"""The likelihood of abundance indices, with each catchability integrated out.

For an index I_t of the biomass B_t, with the hyperstability b,

    log I_t ~ N(log q + c_t + b log B_t, v_t)
    v_t = multiplier (known_variance_t + sigma^2)
    c_t = years_since_first_t log(q_growth) + q_walk_sd (the sum of the walk's steps up to t)

An index that is observed a share f into the year follows (1 - f) B_t + f B_(t+1) in place of B_t.
"""

import math
from typing import NamedTuple

from models.arrays import Array, Float, Int
from models.jax64 import jax, jnp, sum_over_rows

_UNDERFLOW_SDS = 30.0


class Catchability(NamedTuple):
    """A prior on u = log q: a normal, tilted by q^tilt and truncated at the bounds.

    log p(u) = -precision (u - mean)^2 / 2 + tilt u,  for lower < u < upper
    """

    mean: Float[Array, "*series"]
    precision: Float[Array, "*series"]
    tilt: Float[Array, "*series"]
    lower: Float[Array, "*series"]
    upper: Float[Array, "*series"]


class Index(NamedTuple):
    """One series on the model's years; or, with a leading axis, all of them."""

    log_values: Float[Array, "*series year"]
    observed: Float[Array, "*series year"]  # 1 where a value is fitted, and otherwise 0
    known_variance: Float[Array, "*series year"]
    multiplier: Float[Array, "*series"]
    selector: Float[Array, "*series 4 parameter"]  # picks b, sigma, q_walk_sd and q_growth
    default: Float[Array, "*series 4"]  # their values where not estimated
    years_since_first: Float[Array, "*series year"]
    walk: Float[Array, "*series year step"]  # sums a random walk's standard normal steps
    q: Catchability
    time_of_year: Float[Array, "*series year"] | None = None  # f, unless it is 0 throughout


class State(NamedTuple):
    """All that the indices depend on."""

    values: Float[Array, "parameter"]
    walk_steps: Float[Array, "step"]
    log_biomass: Float[Array, "year"]


class IndexFit(NamedTuple):
    b: Float[Array, ""]
    log_q_change: Float[Array, "year"]  # c_t
    variance: Float[Array, "year"]  # v_t
    log_q_mean: Float[Array, ""]  # given all else, before its bounds truncate it
    log_q_sd: Float[Array, ""]
    log_likelihood: Float[Array, ""]  # integrated over q's prior, less a constant


def _log_normal_mass(lower: Float[Array, ""], upper: Float[Array, ""]) -> Float[Array, ""]:
    """Returns log(Phi(upper) - Phi(lower)).

    Past 30 SDs, where it would underflow, it goes on falling as a normal's log density does.
    """
    flip = lower + upper > 0  # By symmetry, work in the lower tail, where erfc is accurate.
    low, high = jnp.where(flip, -upper, lower), jnp.where(flip, -lower, upper)
    shift = jnp.maximum(-_UNDERFLOW_SDS - high, 0)
    tails = jax.scipy.special.erfc(-(jnp.stack([low, high]) + shift) / math.sqrt(2))
    return jnp.log((tails[1] - tails[0]) / 2) - shift * (_UNDERFLOW_SDS + shift / 2)


@jax.custom_jvp
def _sum_of_logs(values: Float[Array, "year"]) -> Float[Array, ""]:
    """Logs are the costliest operation, so it takes those of products of four."""
    return jnp.log(values.reshape(4, -1).prod(0)).sum()


@_sum_of_logs.defjvp
def _sum_of_logs_jvp(
    primals: tuple[Float[Array, "year"]], tangents: tuple[Float[Array, "year"]]
) -> tuple[Float[Array, ""], Float[Array, ""]]:
    return _sum_of_logs(*primals), (tangents[0] / primals[0]).sum()


def _observed_log_biomass(index: Index, state: State) -> Float[Array, "year"]:
    if index.time_of_year is None:
        return state.log_biomass
    change = jnp.expm1(jnp.roll(state.log_biomass, -1) - state.log_biomass)
    return state.log_biomass + jnp.log1p(index.time_of_year * change)


def fit_index(index: Index, state: State) -> IndexFit:
    """Returns one series' likelihood, and the distribution of its log q given the state.

    Let w_t = 1 / v_t, and d_t = log I_t - c_t - b log B_t - mean, which is what one observation
    says of log q, measured from the prior's mean. Then log q is a truncated N(m, 1 / P), where

        P = precision + sum w_t        s = (tilt + sum w_t d_t) / P        m = mean + s

        log L = tilt m - (precision s^2 + sum w_t (d_t - s)^2 + sum log v_t + log P) / 2
                + log Pr(lower < log q < upper)
    """
    b, sigma, walk_sd, q_growth = index.default + (index.selector * state.values).sum(-1)
    variance = index.multiplier * (index.known_variance + sigma**2)
    log_q_change = jnp.log(q_growth) * index.years_since_first
    log_q_change += walk_sd * (index.walk @ state.walk_steps)
    prior = index.q
    weight = index.observed / variance
    offsets = index.log_values - log_q_change - b * _observed_log_biomass(index, state) - prior.mean
    precision = weight.sum() + prior.precision
    shift = ((weight * offsets).sum() + prior.tilt) / precision
    mean = prior.mean + shift
    inverse_sd = jnp.sqrt(precision)
    log_likelihood = (
        prior.tilt * mean
        - 0.5 * (prior.precision * shift**2 + (weight * (offsets - shift) ** 2).sum())
        - 0.5 * _sum_of_logs(jnp.where(index.observed > 0, variance, 1.0))
        - jnp.log(inverse_sd)
        + _log_normal_mass((prior.lower - mean) * inverse_sd, (prior.upper - mean) * inverse_sd)
    )
    return IndexFit(
        b=b,
        log_q_change=log_q_change,
        variance=variance,
        log_q_mean=mean,
        log_q_sd=1 / inverse_sd,
        log_likelihood=log_likelihood,
    )


def _series_log_likelihood(index: Index, state: State) -> Float[Array, ""]:
    return fit_index(index, state).log_likelihood


def log_likelihood(indices: Index, count: Int[Array, ""], state: State) -> Float[Array, ""]:
    """Returns the log likelihood of the first `count` series. The padding after them is free."""
    return sum_over_rows(_series_log_likelihood, indices, count, state)
