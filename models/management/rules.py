"""Harvest control rules, for single values or NumPy or JAX arrays."""

from typing import Any

import numpy as np

from models.management.settings import Rule


def status(rule: Rule, b_over_bmsy: Any, unfished: Any) -> Any:
    """What a rule goes by. `unfished` is dynamic B0 over B0, and so moves BMSY with it."""
    return b_over_bmsy / unfished if rule.dynamic_b0 else b_over_bmsy


def share_of_fmsy(rule: Rule, b_over_bmsy: Any, xp: Any = np) -> Any:
    if rule.shape != "hockey_stick":
        return rule.f_fraction
    above_limit = b_over_bmsy - rule.biomass_limit
    return xp.clip(above_limit / (rule.breakpoint - rule.biomass_limit), 0, 1) * rule.f_fraction


def capped(rule: Rule, wanted: Any, previous: Any, xp: Any = np) -> Any:
    """The cap on yearly change neither delays a closure nor prevents reopening after one."""
    if rule.max_change is None:
        return wanted
    near = xp.clip(wanted, previous * (1 - rule.max_change), previous * (1 + rule.max_change))
    return xp.where((wanted > 0) & (previous > 0), near, wanted)


def catch_limit(
    rule: Rule, biomass: Any, b_over_bmsy: Any, fmsy: Any, previous: Any, xp: Any = np
) -> Any:
    """The catch that a rule allows where F is a harvest rate, in the unit of `biomass`."""
    return capped(rule, share_of_fmsy(rule, b_over_bmsy, xp) * fmsy * biomass, previous, xp)


def by_index_trend(rule: Rule, index: Any, previous: Any, xp: Any = np) -> Any:
    """`index` ends with its earlier years and then its recent ones. NaN is a year with no value."""
    earlier, recent = (
        xp.nanmean(some, axis=-1) for some in xp.split(index, [rule.earlier_years], axis=-1)
    )
    ratio = recent / earlier
    return capped(
        rule, previous * xp.where(xp.isfinite(ratio), ratio, 1) ** rule.gain, previous, xp
    )


def previous_limit(rule: Rule, last_catch: float) -> float:
    return last_catch if rule.previous_limit_t is None else rule.previous_limit_t


def in_words(rule: Rule, catch: str = "{}FMSY x B", bmsy: str = "BMSY") -> str:
    words = catch.format("" if rule.f_fraction == 1 else f"{rule.f_fraction:g} ")
    if rule.shape == "index_trend":
        words = f"the last limit x the mean of {rule.index} in the last {rule.recent_years} years "
        words += f"over that in the {rule.earlier_years} before"
        words += f", to the power {rule.gain:g}" * (rule.gain != 1)
    if rule.shape == "hockey_stick":
        bmsy = "dynamic " * rule.dynamic_b0 + bmsy
        words += f", with F falling from {rule.breakpoint:g} {bmsy} "
        words += f"to zero at {rule.biomass_limit:g} {bmsy}"
    if rule.max_change:
        words += f"; yearly change at most {100 * rule.max_change:g}%"
    return words
