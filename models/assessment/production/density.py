"""The production model's data, and the density of its states."""

from typing import Any, NamedTuple

from models.assessment.production.likelihood import Index
from models.biology.surplus_production import DEPLETION_FLOOR, grown_depletion
from models.inference.parameters import ParameterTable
from models.jax64 import jnp

# The first slots of the parameter vector, those that most shape the rest leading.
CORE = ("tau", "z", "k", "p0", "r")
SOFT_BOUND_WEIGHT = 500.0


class Arrays(NamedTuple):
    """Data and structure, padded so that scenarios and peels share one compiled sampler.

    Time runs to the year after the last catch.
    """

    parameters: ParameterTable
    npfc_r: Any  # FMSY is r z / (1 + z) if true, r / (1 + z) if not
    catch: Any
    early: Any  # the years in which early_sd stands in for tau
    early_sd: Any
    in_model: Any  # 0 in padding, and after the last year that the likelihood touches
    log_bounds: Any  # [2, year], soft bounds on log depletion
    indices: Index
    index_count: Any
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


def assemble(arrays: Arrays, values: Any) -> Model:
    tau, z, k, p0, r = values[: len(CORE)]
    return Model(
        k=k,
        fmsy=r * jnp.where(arrays.npfc_r, z, 1.0) / (1 + z),
        z=z,
        log_p0=jnp.log(p0),
        process_sd=jnp.where(arrays.early, arrays.early_sd, tau),
        log_process_sd=jnp.where(arrays.early, jnp.log(arrays.early_sd), jnp.log(tau)),
    )


def expected_next(model: Model, log_depletion: Any, catch: Any) -> Any:
    grown = grown_depletion(log_depletion, model.fmsy, model.z, jnp)
    return jnp.log(jnp.maximum(grown - catch / model.k, DEPLETION_FLOOR))


def process_errors(arrays: Arrays, model: Model, log_depletion: Any) -> Any:
    expected = expected_next(model, log_depletion, arrays.catch)
    return log_depletion - jnp.append(model.log_p0, expected[:-1])


def log_state_density(arrays: Arrays, model: Model, log_depletion: Any) -> Any:
    """Log density of the states given the parameters, less a constant."""
    scaled = process_errors(arrays, model, log_depletion) / model.process_sd
    lower, upper = arrays.log_bounds
    outside = jnp.maximum(lower - log_depletion, 0) + jnp.maximum(log_depletion - upper, 0)
    by_year = -0.5 * scaled**2 - model.log_process_sd - SOFT_BOUND_WEIGHT * outside**2
    return (arrays.in_model * by_year).sum()
