"""Priors and soft bounds, as Stock Synthesis has them.

The negative log density of every prior is a sum of the same seven terms, each with a coefficient.
So one array of coefficients holds all the priors, and other priors need no new compilation.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from models.arrays import Array, Float
from models.assessment.age_structured.parameter_settings import (
    ByMoments,
    LogNormal,
    Prior,
    SymmetricBeta,
)
from models.base import ModelError
from models.jax64 import jnp

SOFT_BOUND = SymmetricBeta(dist="symmetric_beta", power=0.001)
_GAP = 1e-4  # keeps a beta prior finite at its bounds


class Coefficients(NamedTuple):
    """Of the terms of a negative log density, for a parameter x."""

    constant: float = 0.0
    x: float = 0.0
    x_squared: float = 0.0
    log_x: float = 0.0
    log_x_squared: float = 0.0  # of (log x)^2
    log_above_lower: float = 0.0  # of log(x - lower)
    log_below_upper: float = 0.0  # of log(upper - x)


def _normal(prior: ByMoments, lower: float, upper: float) -> Coefficients:
    """(x - mean)^2 / (2 sd^2)"""
    mean, variance = prior.mean, prior.sd**2
    return Coefficients(
        constant=0.5 * mean**2 / variance, x=-mean / variance, x_squared=0.5 / variance
    )


def _lognormal(prior: LogNormal, lower: float, upper: float) -> Coefficients:
    """(log x - log median)^2 / (2 sd_log^2)"""
    half_precision = 0.5 / prior.sd_log**2
    log_median = math.log(prior.median)
    return Coefficients(
        constant=half_precision * log_median**2,
        log_x=-2 * half_precision * log_median,
        log_x_squared=half_precision,
    )


def _gamma(prior: ByMoments, lower: float, upper: float) -> Coefficients | None:
    """log Gamma(shape) - shape log(rate) + rate x + (1 - shape) log x"""
    if prior.mean <= 0:
        return None
    variance = prior.sd**2
    shape, rate = prior.mean**2 / variance, prior.mean / variance
    return Coefficients(
        constant=math.lgamma(shape) - shape * math.log(rate), x=rate, log_x=1 - shape
    )


def _beta(prior: ByMoments, lower: float, upper: float) -> Coefficients | None:
    """(1 - a) log(x - lower) + (1 - b) log(upper - x), less its value at the mean."""
    mean = prior.mean
    a_plus_b = (mean - lower) * (upper - mean) / prior.sd**2 - 1
    if a_plus_b <= 0:
        return None
    of_lower = 1 - a_plus_b * (mean - lower) / (upper - lower)
    of_upper = 1 - a_plus_b * (upper - mean) / (upper - lower)
    at_mean = of_lower * math.log(_GAP + mean - lower) + of_upper * math.log(_GAP + upper - mean)
    return Coefficients(constant=-at_mean, log_above_lower=of_lower, log_below_upper=of_upper)


def _symmetric_beta(prior: SymmetricBeta, lower: float, upper: float) -> Coefficients:
    """-power (log(x - lower) + log(upper - x)), less its value midway between the bounds."""
    return Coefficients(
        constant=2 * prior.power * math.log((upper - lower) / 2),
        log_above_lower=-prior.power,
        log_below_upper=-prior.power,
    )


# Each returns None if no such distribution has the given mean and SD.
_DISTRIBUTIONS: dict[str, Callable[[Any, float, float], Coefficients | None]] = {
    "normal": _normal,
    "lognormal": _lognormal,
    "gamma": _gamma,
    "beta": _beta,
    "symmetric_beta": _symmetric_beta,
}


def prior_coefficients(
    prior: Prior | None, name: str, start: float, lower: float, upper: float
) -> Coefficients:
    """Returns the coefficients of a parameter's prior. They are zero if it has none."""
    if prior is None:
        return Coefficients()
    if prior.dist in ("lognormal", "gamma") and min(start, lower + 1e-300) <= 0:
        raise ModelError(f"{name}: a {prior.dist} prior needs a parameter above zero")
    coefficients = _DISTRIBUTIONS[prior.dist](prior, lower, upper)
    if coefficients is None:
        raise ModelError(f"{name}: no {prior.dist} prior has that mean and sd in its bounds")
    return coefficients


class Priors(NamedTuple):
    lower: Float[Array, "parameter"]  # zero where there is no bound
    upper: Float[Array, "parameter"]
    coefficients: Float[Array, "2 parameter 7"]  # of the priors, and then of the soft bounds


def prior_penalties(priors: Priors, vector: Float[Array, "parameter"]) -> Float[Array, "2"]:
    """Returns the negative log density of all the priors, and that of all the soft bounds."""
    is_used = (priors.coefficients != 0).any(0)
    to_log = jnp.stack(
        [vector, vector, vector - priors.lower + _GAP, priors.upper - vector + _GAP], 1
    )
    # A log that no prior uses may be of a negative number, which would spoil the gradient.
    logs = jnp.log(jnp.where(is_used[:, 3:], to_log, 1.0))
    polynomial = [jnp.ones_like(vector), vector, vector**2]
    terms = [*polynomial, logs[:, 0], logs[:, 1] ** 2, logs[:, 2], logs[:, 3]]
    return (priors.coefficients * jnp.stack(terms, 1)).sum((1, 2))
