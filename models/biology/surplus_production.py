"""Pella-Tomlinson surplus production, for NumPy or JAX arrays.

It is written in FMSY and the shape z, which covers Schaefer (z = 1) and Fox (z -> 0) alike.
"""

from types import ModuleType

import numpy as np

from models.arrays import Array, Float

DEPLETION_FLOOR = 0.001
# So small that Pella-Tomlinson equals Fox to 12 digits, without a special case.
FOX_Z = 1e-13


def grown_depletion(
    log_depletion: Float[Array, "*#batch"],
    fmsy: Float[Array, "*#batch"],
    z: Float[Array, "*#batch"],
    xp: ModuleType = np,
) -> Float[Array, "*#batch"]:
    """Returns the depletion P = B / K after a year's production, and before the catch.

    P + FMSY (1 + z) / z P (1 - P^z)
    """
    return xp.exp(log_depletion) * (1 - fmsy * (1 + z) / z * xp.expm1(z * log_depletion))


def fish_one_year(
    biomass: Float[Array, "*#batch"],
    catch: Float[Array, "*#batch"],
    k: Float[Array, "*#batch"],
    fmsy: Float[Array, "*#batch"],
    z: Float[Array, "*#batch"],
    process_error: Float[Array, "*#batch"],
    xp: ModuleType = np,
) -> tuple[Float[Array, "*#batch"], Float[Array, "*#batch"]]:
    """Returns next year's biomass, and the part of the catch that the stock could give.

        B[t + 1] = (B[t] + production - catch) exp(process_error)

    The catch never takes the stock below DEPLETION_FLOOR x K.
    """
    grown = k * grown_depletion(xp.log(biomass / k), fmsy, z, xp)
    taken = xp.clip(grown - DEPLETION_FLOOR * k, 0, catch)
    return xp.maximum(grown - taken, DEPLETION_FLOOR * k) * xp.exp(process_error), taken


def bmsy_over_k(z: Float[Array, "*batch"], xp: ModuleType = np) -> Float[Array, "*batch"]:
    """Returns BMSY / K = (1 + z)^(-1 / z)."""
    return xp.exp(-xp.log1p(z) / z)
