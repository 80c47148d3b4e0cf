"""Pella-Tomlinson dynamics, for NumPy or JAX arrays.

Written in FMSY and the shape z, which covers Schaefer (z = 1) and Fox (z -> 0) alike.
"""

from typing import Any

import numpy as np

DEPLETION_FLOOR = 0.001
# So small that Pella-Tomlinson equals Fox to 12 digits, without a special case.
FOX_Z = 1e-13


def grown_depletion(log_depletion: Any, fmsy: Any, z: Any, xp: Any = np) -> Any:
    """P = B / K after a year's production, before the catch: P + FMSY (1 + z) / z P (1 - P^z)."""
    return xp.exp(log_depletion) * (1 - fmsy * (1 + z) / z * xp.expm1(z * log_depletion))


def fish_one_year(
    biomass: Any, catch: Any, k: Any, fmsy: Any, z: Any, process_error: Any, xp: Any = np
) -> tuple[Any, Any]:
    """Next year's biomass, and the part of the catch that the stock could give."""
    grown = k * grown_depletion(xp.log(biomass / k), fmsy, z, xp)
    taken = xp.clip(grown - DEPLETION_FLOOR * k, 0, catch)
    return xp.maximum(grown - taken, DEPLETION_FLOOR * k) * xp.exp(process_error), taken


def bmsy_over_k(z: Any, xp: Any = np) -> Any:
    """(1 + z)^(-1 / z)."""
    return xp.exp(-xp.log1p(z) / z)
