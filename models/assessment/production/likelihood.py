"""The likelihood of abundance indices, with each catchability integrated out."""

import math
from typing import Any, NamedTuple

from models.jax64 import jax, jnp, sum_over_rows

_TAIL = 30.0


class Catchability(NamedTuple):
    """A prior on log q: a normal, tilted by q^tilt and cut at the bounds."""

    mean: Any
    precision: Any
    tilt: Any
    lower: Any
    upper: Any


class Index(NamedTuple):
    """One series on the model's years; or, with a leading axis, all of them."""

    log_values: Any
    observed: Any
    known_variance: Any
    multiplier: Any
    pick: Any  # [4, parameter], selects b, sigma, q_walk_sd and q_growth
    default: Any  # [4], their values where not estimated
    years_since_first: Any
    walk: Any  # [year, step], sums a random walk's standard normal steps
    q: Catchability


class State(NamedTuple):
    """All that the indices depend on."""

    values: Any  # of the parameters
    walk_steps: Any
    log_biomass: Any


class IndexFit(NamedTuple):
    b: Any
    log_q_change: Any
    variance: Any
    log_q_mean: Any  # given all else, before its bounds cut it
    log_q_sd: Any
    log_likelihood: Any  # integrated over q's prior, less a constant


def _log_normal_mass(lower: Any, upper: Any) -> Any:
    """log(Phi(upper) - Phi(lower)). Past 30 SDs, where it would underflow, it falls as a normal."""
    flip = lower + upper > 0
    low, high = jnp.where(flip, -upper, lower), jnp.where(flip, -lower, upper)
    shift = jnp.maximum(-_TAIL - high, 0)
    tails = jax.scipy.special.erfc(-(jnp.stack([low, high]) + shift) / math.sqrt(2))
    return jnp.log((tails[1] - tails[0]) / 2) - shift * (_TAIL + shift / 2)


@jax.custom_jvp
def _log_sum(values: Any) -> Any:
    """The sum of logs, with a quarter of the logs: they are the costliest operation."""
    return jnp.log(values.reshape(4, -1).prod(0)).sum()


@_log_sum.defjvp
def _(primals: Any, tangents: Any) -> Any:
    return _log_sum(*primals), (tangents[0] / primals[0]).sum()


def fit_index(index: Index, state: State) -> IndexFit:
    b, sigma, walk_sd, q_growth = index.default + (index.pick * state.values).sum(-1)
    variance = index.multiplier * (index.known_variance + sigma**2)
    log_q_change = jnp.log(q_growth) * index.years_since_first
    log_q_change += walk_sd * (index.walk @ state.walk_steps)
    # What each observation, taken alone, says that log q is, measured from the prior's mean.
    q, weight = index.q, index.observed / variance
    offsets = index.log_values - log_q_change - b * state.log_biomass - q.mean
    precision = weight.sum() + q.precision
    shift = ((weight * offsets).sum() + q.tilt) / precision
    mean, root = q.mean + shift, jnp.sqrt(precision)
    log_likelihood = (
        q.tilt * mean
        - 0.5 * (q.precision * shift**2 + (weight * (offsets - shift) ** 2).sum())
        - 0.5 * _log_sum(jnp.where(index.observed > 0, variance, 1.0))
        - jnp.log(root)
        + _log_normal_mass((q.lower - mean) * root, (q.upper - mean) * root)
    )
    return IndexFit(b, log_q_change, variance, mean, 1 / root, log_likelihood)


def _log_likelihood_of_one(index: Index, state: State) -> Any:
    return fit_index(index, state).log_likelihood


def log_likelihood(indices: Index, count: Any, state: State) -> Any:
    """Of the first `count` series. The rest are padding, and cost nothing."""
    return sum_over_rows(_log_likelihood_of_one, indices, count, state)
