"""A vector of positive parameters and their priors, on an unconstrained scale."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from models.inference.priors import Distribution, Kernel
from models.jax64 import jnp


class ParameterTable(NamedTuple):
    """One entry a parameter. A fixed one keeps a standard normal coordinate that has no effect."""

    free: np.ndarray
    fixed_value: np.ndarray
    lower: np.ndarray
    inverse_width: np.ndarray
    kernel: np.ndarray


def tabulate(priors: Sequence[Distribution | float]) -> ParameterTable:
    rows = [
        (True, 1.0, prior.lower, 1 / (prior.ceiling - prior.lower), prior.kernel())
        if isinstance(prior, Distribution)
        else (False, float(prior), 0.0, 0.0, Kernel())
        for prior in priors
    ]
    return ParameterTable(*(np.array(column) for column in zip(*rows, strict=True)))


def constrain(table: ParameterTable, coordinate: Any, xp: Any = jnp) -> tuple[Any, Any]:
    """Each parameter's value, and its log prior density on the unconstrained scale.

    The coordinate is close to log(value) away from the bounds, and a logit near them.
    """
    above_lower = 1 / (xp.exp(-coordinate) + table.inverse_width)
    value = table.lower + above_lower
    log_value, log_above_lower = xp.log(value), xp.log(above_lower)
    log_gap_to_upper = log_above_lower - coordinate
    kernel = Kernel(*table.kernel.T)
    log_prior = (
        (kernel.log - 1 + kernel.log_squared * log_value) * log_value
        + (kernel.linear + kernel.squared * value) * value
        + kernel.inverse_squared / value**2
        + (kernel.log_gap_to_upper + 1) * log_gap_to_upper
        + log_above_lower
    )
    return (
        xp.where(table.free, value, table.fixed_value),
        xp.where(table.free, log_prior, -0.5 * coordinate**2),
    )


def unconstrain(table: ParameterTable, value: np.ndarray) -> np.ndarray:
    """The inverse of `constrain`, for values strictly inside their bounds."""
    coordinate = -np.log(1 / (value - table.lower) - table.inverse_width)
    return np.where(table.free, coordinate, 0.0)


def prior_quantiles(prior: Distribution, probabilities: Any) -> np.ndarray:
    """Quantiles of a proper prior, bounds included, by quadrature."""
    table = tabulate([prior])
    low, high = -300.0, 300.0
    with np.errstate(all="ignore"):
        for _ in range(3):  # Each pass zooms in on where the mass is.
            grid = np.linspace(low, high, 4001)
            value, log_density = constrain(table, grid, np)
            log_density = np.nan_to_num(log_density - np.nanmax(log_density), nan=-np.inf)
            held = np.flatnonzero(log_density > -30)
            low, high = grid[max(held[0] - 1, 0)], grid[min(held[-1] + 1, grid.size - 1)]
    mass = cumulative_trapezoid(np.exp(log_density), initial=0)
    return np.interp(probabilities, mass / mass[-1], value)
