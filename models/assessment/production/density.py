"""The production model's log posterior density, with the catchabilities integrated out."""

import math
from typing import Any, NamedTuple

from models.assessment.production.dynamics import DEPLETION_FLOOR, grown_depletion
from models.inference.parameters import ParameterTable
from models.jax64 import jax, jnp

# The first slots of the parameter vector, those that most shape the rest leading.
CORE = ("tau", "z", "k", "p0", "r")
SOFT_BOUND_WEIGHT = 500.0
_TAIL = 30.0


class Catchability(NamedTuple):
    """Each series' prior on log q: a normal, tilted by q^tilt and cut at the bounds."""

    mean: Any
    precision: Any
    tilt: Any
    lower: Any
    upper: Any


class Arrays(NamedTuple):
    """Data and structure, padded so that scenarios and peels share one compiled sampler.

    Time runs to the year after the last catch. Index arrays are [series, year].
    """

    parameters: ParameterTable
    npfc_r: Any  # FMSY is r z / (1 + z) if true, r / (1 + z) if not
    catch: Any
    early: Any  # the years in which early_sd stands in for tau
    early_sd: Any
    in_model: Any  # 0 in padding, and after the last year that the likelihood touches
    log_bounds: Any  # [2, year], soft bounds on log depletion
    log_index: Any
    observed: Any
    known_variance: Any
    multiplier: Any
    pick: Any  # [4, series, parameter], selects b, sigma, q_walk_sd and q_growth
    default: Any  # [4, series], their values where not estimated
    years_since_first: Any
    walk: Any  # [series, year, step], sums a random walk's standard normal steps
    q: Catchability
    seen_later: Any  # whether an index has a value in a later year
    forward_years: Any  # the leading years that are sampled as process errors, not states


class Model(NamedTuple):
    """What follows from the parameters alone."""

    k: Any
    fmsy: Any
    z: Any
    log_p0: Any
    process_sd: Any
    log_process_sd: Any
    b: Any
    log_q_change: Any
    variance: Any
    weight: Any  # 1 / variance where observed, else 0


def assemble(arrays: Arrays, values: Any, walk_steps: Any) -> Model:
    tau, z, k, p0, r = values[: len(CORE)]
    b, sigma, walk_sd, q_growth = arrays.default + (arrays.pick * values).sum(-1)
    variance = arrays.multiplier[:, None] * (arrays.known_variance + sigma[:, None] ** 2)
    return Model(
        k=k,
        fmsy=r * jnp.where(arrays.npfc_r, z, 1.0) / (1 + z),
        z=z,
        log_p0=jnp.log(p0),
        process_sd=jnp.where(arrays.early, arrays.early_sd, tau),
        log_process_sd=jnp.where(arrays.early, jnp.log(arrays.early_sd), jnp.log(tau)),
        b=b,
        log_q_change=jnp.log(q_growth)[:, None] * arrays.years_since_first
        + walk_sd[:, None] * (arrays.walk @ walk_steps),
        variance=variance,
        weight=arrays.observed / variance,
    )


def expected_next(model: Model, log_depletion: Any, catch: Any) -> Any:
    grown = grown_depletion(log_depletion, model.fmsy, model.z, jnp)
    return jnp.log(jnp.maximum(grown - catch / model.k, DEPLETION_FLOOR))


def process_errors(arrays: Arrays, model: Model, log_depletion: Any) -> Any:
    expected = expected_next(model, log_depletion, arrays.catch)
    return log_depletion - jnp.append(model.log_p0, expected[:-1])


def log_q_observations(arrays: Arrays, model: Model, log_depletion: Any) -> Any:
    """What each observation, taken alone, says that log q is."""
    log_biomass = jnp.log(model.k) + log_depletion
    return arrays.log_index - model.log_q_change - model.b[:, None] * log_biomass


def log_q_conditional(q: Catchability, weight: Any, log_q_observed: Any) -> tuple[Any, Any]:
    """Mean and precision of each log q given all else, before its bounds cut it."""
    precision = weight.sum(-1) + q.precision
    mean = q.mean + ((weight * (log_q_observed - q.mean[:, None])).sum(-1) + q.tilt) / precision
    return mean, precision


def _log_normal_mass(lower: Any, upper: Any) -> Any:
    """log(Phi(upper) - Phi(lower)). Past 30 SDs, where it would underflow, it falls as a normal."""
    flip = lower + upper > 0
    low, high = jnp.where(flip, -upper, lower), jnp.where(flip, -lower, upper)
    shift = jnp.maximum(-_TAIL - high, 0)
    tails = jax.scipy.special.erfc(-(jnp.stack([low, high]) + shift) / math.sqrt(2))
    return jnp.log((tails[1] - tails[0]) / 2) - shift * (_TAIL + shift / 2)


@jax.custom_jvp
def _log_sum(values: Any) -> Any:
    """The sum of logs, with an eighth of the logs: they are the costliest operation."""
    return jnp.log(values.reshape(8, -1).prod(0)).sum()


@_log_sum.defjvp
def _(primals: Any, tangents: Any) -> Any:
    return _log_sum(*primals), (tangents[0] / primals[0]).sum()


def log_likelihood(arrays: Arrays, model: Model, log_depletion: Any) -> Any:
    """The indices' log likelihood integrated over each q's prior, less a constant."""
    q = arrays.q
    observed = log_q_observations(arrays, model, log_depletion)
    mean, precision = log_q_conditional(q, model.weight, observed)
    root = jnp.sqrt(precision)
    integral = (
        q.tilt * mean
        - 0.5 * q.precision * (mean - q.mean) ** 2
        - jnp.log(root)
        + _log_normal_mass((q.lower - mean) * root, (q.upper - mean) * root)
    )
    misfit = model.weight * (observed - mean[:, None]) ** 2
    return integral.sum() - 0.5 * (
        misfit.sum() + _log_sum(jnp.where(arrays.observed > 0, model.variance, 1.0))
    )


def log_state_density(arrays: Arrays, model: Model, log_depletion: Any) -> Any:
    """Log density of the states and the indices given the parameters, less a constant."""
    scaled = process_errors(arrays, model, log_depletion) / model.process_sd
    lower, upper = arrays.log_bounds
    outside = jnp.maximum(lower - log_depletion, 0) + jnp.maximum(log_depletion - upper, 0)
    by_year = -0.5 * scaled**2 - model.log_process_sd - SOFT_BOUND_WEIGHT * outside**2
    return (arrays.in_model * by_year).sum() + log_likelihood(arrays, model, log_depletion)
