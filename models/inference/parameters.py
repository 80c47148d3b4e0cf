"""A vector of positive parameters and their priors, on an unconstrained scale."""

from collections.abc import Sequence
from types import ModuleType
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_trapezoid

from models.arrays import Array, Bool, Float
from models.inference.priors import Distribution, Kernel
from models.jax64 import jnp


class ParameterTable(NamedTuple):
    """One entry a parameter. A fixed one keeps a standard normal coordinate that has no effect."""

    free: Bool[Array, "parameter"]
    fixed_value: Float[Array, "parameter"]
    lower: Float[Array, "parameter"]
    inverse_width: Float[Array, "parameter"]  # 1 / (upper - lower), and 0 with no upper bound
    kernel: Float[Array, "parameter 6"]  # the fields of `Kernel`


def tabulate(priors: Sequence[Distribution | float]) -> ParameterTable:
    """Returns the priors as arrays. A number in place of a prior fixes that parameter."""
    rows = []
    for prior in priors:
        if isinstance(prior, Distribution):
            row = ParameterTable(
                free=True,
                fixed_value=1.0,
                lower=prior.lower,
                inverse_width=1 / (prior.ceiling - prior.lower),
                kernel=prior.kernel(),
            )
        else:
            row = ParameterTable(
                free=False, fixed_value=float(prior), lower=0.0, inverse_width=0.0, kernel=Kernel()
            )
        rows.append(row)
    return ParameterTable(*(np.array(column) for column in zip(*rows, strict=True)))


def constrain(
    table: ParameterTable, coordinate: Float[Array, "*parameter"], xp: ModuleType = jnp
) -> tuple[Float[Array, "*parameter"], Float[Array, "*parameter"]]:
    """Returns each parameter's value v, and the log prior density of its coordinate x.

        v = lower + 1 / (exp(-x) + 1 / (upper - lower))
        dv/dx = (v - lower) gap,  where gap = (upper - v) / (upper - lower)
        log p(x) = kernel(v) - log v + log(dv/dx)

    So x is close to log v away from the bounds, and a logit near them.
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


def unconstrain(
    table: ParameterTable, value: Float[np.ndarray, "parameter"]
) -> Float[np.ndarray, "parameter"]:
    """Returns the coordinates of values strictly inside their bounds. It inverts `constrain`."""
    coordinate = -np.log(1 / (value - table.lower) - table.inverse_width)
    return np.where(table.free, coordinate, 0.0)


def prior_quantiles(
    prior: Distribution, probabilities: Float[np.ndarray, "quantile"] | Sequence[float] | float
) -> Float[np.ndarray, "..."]:
    """Returns the quantiles of a proper prior, within its bounds, by quadrature."""
    table = tabulate([prior])
    low, high = -300.0, 300.0
    with np.errstate(all="ignore"):
        for _ in range(3):  # Each pass zooms in on where the mass is.
            grid = np.linspace(low, high, 4001)
            value, log_density = constrain(table, grid, np)
            log_density = np.nan_to_num(log_density - np.nanmax(log_density), nan=-np.inf)
            support = np.flatnonzero(log_density > -30)
            low, high = grid[max(support[0] - 1, 0)], grid[min(support[-1] + 1, grid.size - 1)]
    mass = cumulative_trapezoid(np.exp(log_density), initial=0)
    return np.interp(np.asarray(probabilities), mass / mass[-1], value)
