"""The production model's data, and the density of its states.

The state is log depletion, x_t = log(B_t / K). With C_t the catch, and g the depletion after a
year's surplus production,

    x_1 = log p0 + e_1        x_(t+1) = log max(g(x_t) - C_t / K, floor) + e_(t+1)

The process error e_t is N(0, tau^2), or has `early_sd` for its SD in the early years.
"""

from typing import NamedTuple

from models.arrays import Array, Bool, Float, Int
from models.assessment.production.likelihood import Index
from models.biology.surplus_production import DEPLETION_FLOOR, grown_depletion
from models.inference.parameters import ParameterTable
from models.jax64 import jnp

# The first entries of the parameter vector. Those that most shape the rest come first.
CORE = ("tau", "z", "k", "p0", "r")
SOFT_BOUND_WEIGHT = 500.0


class Arrays(NamedTuple):
    """Data and structure, padded so that scenarios and peels share one compiled sampler.

    Time runs to the year after the last catch.
    """

    parameters: ParameterTable
    npfc_r: Bool[Array, ""]  # FMSY is r z / (1 + z) if true, r / (1 + z) if not
    catch: Float[Array, "year"]
    early: Bool[Array, "year"]  # the years in which early_sd stands in for tau
    early_sd: Float[Array, ""]
    # 1, but 0 in padding, and after the last year that the likelihood touches.
    in_model: Float[Array, "year"]
    log_bounds: Float[Array, "2 year"]  # soft bounds on log depletion
    indices: Index
    index_count: Int[Array, ""]
    observed_later: Bool[Array, "year"]  # whether an index has a value in a later year
    # The leading years that are sampled as process errors, not states.
    forward_years: Int[Array, "forward_year"]


class ProcessModel(NamedTuple):
    """The state equation at one set of parameters."""

    k: Float[Array, ""]
    fmsy: Float[Array, ""]
    z: Float[Array, ""]
    log_p0: Float[Array, ""]
    process_sd: Float[Array, "year"]
    log_process_sd: Float[Array, "year"]


def process_model(arrays: Arrays, values: Float[Array, "parameter"]) -> ProcessModel:
    """Returns the state equation for these values of the parameters."""
    tau, z, k, p0, r = values[: len(CORE)]
    return ProcessModel(
        k=k,
        fmsy=r * jnp.where(arrays.npfc_r, z, 1.0) / (1 + z),
        z=z,
        log_p0=jnp.log(p0),
        process_sd=jnp.where(arrays.early, arrays.early_sd, tau),
        log_process_sd=jnp.where(arrays.early, jnp.log(arrays.early_sd), jnp.log(tau)),
    )


def expected_next(
    model: ProcessModel, log_depletion: Float[Array, "*year"], catch: Float[Array, "*year"]
) -> Float[Array, "*year"]:
    """Returns next year's log depletion, before its process error."""
    grown = grown_depletion(log_depletion, model.fmsy, model.z, jnp)
    return jnp.log(jnp.maximum(grown - catch / model.k, DEPLETION_FLOOR))


def process_errors(
    arrays: Arrays, model: ProcessModel, log_depletion: Float[Array, "year"]
) -> Float[Array, "year"]:
    """Returns the errors e_t that these states imply."""
    expected = expected_next(model, log_depletion, arrays.catch)
    return log_depletion - jnp.append(model.log_p0, expected[:-1])


def log_state_density(
    arrays: Arrays, model: ProcessModel, log_depletion: Float[Array, "year"]
) -> Float[Array, ""]:
    """Returns the log density of the states given the parameters, less a constant:

        sum_t -(e_t / sd_t)^2 / 2 - log sd_t - SOFT_BOUND_WEIGHT d_t^2

    d_t is how far x_t lies outside its bounds.
    """
    standardised = process_errors(arrays, model, log_depletion) / model.process_sd
    lower, upper = arrays.log_bounds
    outside = jnp.maximum(lower - log_depletion, 0) + jnp.maximum(log_depletion - upper, 0)
    by_year = -0.5 * standardised**2 - model.log_process_sd - SOFT_BOUND_WEIGHT * outside**2
    return (arrays.in_model * by_year).sum()
