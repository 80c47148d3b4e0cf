"""Harvest control rules, for single values or NumPy or JAX arrays."""

from types import ModuleType
from typing import Literal

import numpy as np

from models.arrays import Array, Float
from models.base import ModelError
from models.management.settings import Rule
from models.management.status import StockStatus

_TINY = 1e-300


def biomass_ratio(rule: Rule, status: StockStatus) -> Float[Array, "*batch"]:
    """Returns the B / BMSY that the rule goes by."""
    if not rule.dynamic_b0:
        return status.b_over_bmsy
    if status.b_over_dynamic_bmsy is None:
        raise ModelError("a rule has dynamic_b0 = true, and this assessment has no dynamic B0")
    return status.b_over_dynamic_bmsy


def threshold(
    rule: Rule,
    name: Literal["breakpoint", "biomass_limit"],
    status: StockStatus,
    xp: ModuleType = np,
) -> Float[Array, "*#batch"]:
    """Returns one of a hockey stick's thresholds as a multiple of BMSY, whatever its own unit.

    share of B0:  value (B / BMSY) / (B / B0)
    tonnes:       value (B / BMSY) / B
    """
    value, unit = rule.threshold(name)
    if not unit:
        return value
    size = status.depletion if unit == "_b0" else status.biomass
    return value * xp.maximum(status.b_over_bmsy, _TINY) / xp.maximum(size, _TINY)


def target_f_over_fmsy(
    rule: Rule, status: StockStatus, xp: ModuleType = np
) -> Float[Array, "*batch"]:
    """Returns the F that the rule sets, as a multiple of FMSY.

    constant F:    f_fraction
    hockey stick:  f_fraction clip((B / BMSY - limit) / (breakpoint - limit), 0, 1)

    Thresholds in different units may cross in some stocks. There F steps to zero at the limit.
    """
    if rule.shape != "hockey_stick":
        return rule.f_fraction
    limit = threshold(rule, "biomass_limit", status, xp)
    ramp = xp.maximum(threshold(rule, "breakpoint", status, xp) - limit, 1e-12)
    return xp.clip((biomass_ratio(rule, status) - limit) / ramp, 0, 1) * rule.f_fraction


def uncapped_limit(rule: Rule, status: StockStatus, xp: ModuleType = np) -> Float[Array, "*batch"]:
    """Returns the catch at the F that a rule on biomass sets."""
    return status.catch_at(target_f_over_fmsy(rule, status, xp))


def caps(rule: Rule) -> tuple[float | None, float | None]:
    """Returns the largest fall and the largest rise, as shares of the last limit."""
    decrease = rule.max_change if rule.max_decrease is None else rule.max_decrease
    increase = rule.max_change if rule.max_increase is None else rule.max_increase
    return decrease, increase


def capped(
    rule: Rule,
    uncapped: Float[Array, "*#batch"],
    previous: Float[Array, "*#batch"],
    status: StockStatus | None,
    xp: ModuleType = np,
) -> Float[Array, "*#batch"]:
    """Returns the limit, held between previous (1 - largest fall) and previous (1 + largest rise).

    The cap does not delay a closure, and the first limit after one is free of it. `status` is that
    which the rule saw, or None for a rule on an index.
    """
    if not rule.has_cap:
        return uncapped
    decrease, increase = caps(rule)
    held = uncapped
    if decrease is not None:
        held = xp.maximum(held, previous * (1 - decrease))
    if increase is not None:
        held = xp.minimum(held, previous * (1 + increase))
    applies = (uncapped > 0) & (previous > 0)
    if status is not None and not rule.cap_below_breakpoint:
        applies &= biomass_ratio(rule, status) >= threshold(rule, "breakpoint", status, xp)
    return xp.where(applies, held, uncapped)


def bounded(
    rule: Rule, limit: Float[Array, "*#batch"], xp: ModuleType = np
) -> Float[Array, "*#batch"]:
    """Returns the limit, held between the floor and the ceiling. A closure stays a closure."""
    if rule.floor_t is not None:
        limit = xp.where(limit > 0, xp.maximum(limit, rule.floor_t), limit)
    if rule.ceiling_t is not None:
        limit = xp.minimum(limit, rule.ceiling_t)
    return limit


def constrained(
    rule: Rule,
    uncapped: Float[Array, "*#batch"],
    previous: Float[Array, "*#batch"],
    status: StockStatus | None,
    xp: ModuleType = np,
) -> Float[Array, "*#batch"]:
    """Returns the limit after the cap on its change, and then after the floor and the ceiling."""
    return bounded(rule, capped(rule, uncapped, previous, status, xp), xp)


def catch_limit(
    rule: Rule,
    status: StockStatus,
    previous: Float[Array, "*#batch"],
    xp: ModuleType = np,
    buffer: Float[Array, ""] | float = 1.0,
) -> Float[Array, "*#batch"]:
    """Returns the catch that a rule on biomass allows.

    `buffer` stands for a percentile in future years, which have no distribution to take it from.
    """
    return constrained(rule, buffer * uncapped_limit(rule, status, xp), previous, status, xp)


def uncapped_by_index_trend(
    rule: Rule,
    index: Float[Array, "*batch year"],
    previous: Float[Array, "*#batch"],
    xp: ModuleType = np,
) -> Float[Array, "*#batch"]:
    """Returns previous x (mean of the recent years / mean of the earlier years)^gain.

    `index` has the earlier years and then the recent ones, with NaN in a year that has no value.
    Where the ratio is unknown, the limit stays as it was.
    """
    means = [
        xp.nansum(period, axis=-1) / xp.isfinite(period).sum(-1).clip(1)
        for period in xp.split(index, [rule.earlier_years], axis=-1)
    ]
    earlier, recent = means
    known = (earlier > 0) & (recent > 0)
    return previous * xp.where(known, recent / xp.maximum(earlier, _TINY), 1) ** rule.gain


def limit_by_index_trend(
    rule: Rule,
    index: Float[Array, "*batch year"],
    previous: Float[Array, "*#batch"],
    xp: ModuleType = np,
) -> Float[Array, "*#batch"]:
    """Returns the catch that a rule on an index allows."""
    uncapped = uncapped_by_index_trend(rule, index, previous, xp)
    return constrained(rule, uncapped, previous, None, xp)
