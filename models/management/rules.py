"""Harvest control rules, for single values or NumPy or JAX arrays."""

from typing import Any

import numpy as np

from models.management.settings import Rule


def catch_limit(
    rule: Rule, biomass: Any, b_over_bmsy: Any, fmsy: Any, previous: Any, xp: Any = np
) -> Any:
    """The catch that a rule allows, in the unit of `biomass`.

    The cap on yearly change neither delays a closure nor prevents reopening after one.
    """
    share = 1.0
    if rule.shape == "hockey_stick":
        above_limit = b_over_bmsy - rule.biomass_limit
        share = xp.clip(above_limit / (rule.breakpoint - rule.biomass_limit), 0, 1)
    wanted = share * rule.f_fraction * fmsy * biomass
    if rule.max_change is None:
        return wanted
    capped = xp.clip(wanted, previous * (1 - rule.max_change), previous * (1 + rule.max_change))
    return xp.where((wanted > 0) & (previous > 0), capped, wanted)


def previous_limit(rule: Rule, last_catch: float) -> float:
    return last_catch if rule.previous_limit_t is None else rule.previous_limit_t
