"""Harvest control rules, for single values or NumPy or JAX arrays."""

from types import ModuleType

import numpy as np

from models.arrays import Array, Float
from models.base import ModelError
from models.basis import HARVEST_RATE, Basis
from models.management.settings import Rule
from models.management.status import StockStatus


def biomass_ratio(rule: Rule, status: StockStatus) -> Float[Array, "*batch"]:
    """Returns the B / BMSY that the rule goes by."""
    if not rule.dynamic_b0:
        return status.b_over_bmsy
    if status.b_over_dynamic_bmsy is None:
        raise ModelError("a rule has dynamic_b0 = true, and this assessment has no dynamic B0")
    return status.b_over_dynamic_bmsy


def target_f_over_fmsy(
    rule: Rule, status: StockStatus, xp: ModuleType = np
) -> Float[Array, "*batch"]:
    """Returns the F that the rule sets, as a multiple of FMSY.

    constant F:    f_fraction
    hockey stick:  f_fraction clip((B / BMSY - limit) / (breakpoint - limit), 0, 1)
    """
    if rule.shape != "hockey_stick":
        return rule.f_fraction
    above_limit = biomass_ratio(rule, status) - rule.biomass_limit
    return xp.clip(above_limit / (rule.breakpoint - rule.biomass_limit), 0, 1) * rule.f_fraction


def capped(
    rule: Rule,
    uncapped: Float[Array, "*#batch"],
    previous: Float[Array, "*#batch"],
    xp: ModuleType = np,
) -> Float[Array, "*#batch"]:
    """Returns the limit, held within previous x (1 -+ max_change).

    The cap neither delays a closure nor prevents reopening after one.
    """
    if rule.max_change is None:
        return uncapped
    held = xp.clip(uncapped, previous * (1 - rule.max_change), previous * (1 + rule.max_change))
    return xp.where((uncapped > 0) & (previous > 0), held, uncapped)


def catch_limit(
    rule: Rule, status: StockStatus, previous: Float[Array, "*#batch"], xp: ModuleType = np
) -> Float[Array, "*#batch"]:
    """Returns the catch that a rule on biomass allows, after any cap on its change."""
    uncapped = status.catch_at(target_f_over_fmsy(rule, status, xp))
    return capped(rule, uncapped, previous, xp)


def limit_by_index_trend(
    rule: Rule,
    index: Float[Array, "*batch year"],
    previous: Float[Array, "*batch"],
    xp: ModuleType = np,
) -> Float[Array, "*batch"]:
    """Returns previous x (mean of the recent years / mean of the earlier years)^gain, capped.

    `index` has the earlier years and then the recent ones, with NaN in a year that has no value.
    Where the ratio is unknown, the limit stays as it was.
    """
    earlier, recent = xp.split(index, [rule.earlier_years], axis=-1)
    ratio = xp.nanmean(recent, axis=-1) / xp.nanmean(earlier, axis=-1)
    uncapped = previous * xp.where(xp.isfinite(ratio), ratio, 1) ** rule.gain
    return capped(rule, uncapped, previous, xp)


def previous_limit(rule: Rule, last_catch: float) -> float:
    """Returns the limit from which a change is measured: the rule's own, or else the last catch."""
    return last_catch if rule.previous_limit_t is None else rule.previous_limit_t


def _trend_in_words(rule: Rule) -> str:
    words = (
        f"the last limit x the mean of {rule.index} in the last {rule.recent_years} years "
        f"over that in the {rule.earlier_years} before"
    )
    if rule.gain != 1:
        words += f", to the power {rule.gain:g}"
    return words


def _target_f_in_words(rule: Rule, basis: Basis) -> str:
    f = "FMSY" if rule.f_fraction == 1 else f"{rule.f_fraction:g} FMSY"
    if basis.stock_size == "biomass" and basis.f_basis == HARVEST_RATE:
        words = f"{f} x B"
    else:
        words = f"the catch at {f}"
    if rule.shape == "hockey_stick":
        bmsy = "SSBMSY" if basis.stock_size == "ssb" else "BMSY"
        if rule.dynamic_b0:
            bmsy = f"dynamic {bmsy}"
        words += f", with F falling from {rule.breakpoint:g} {bmsy} "
        words += f"to zero at {rule.biomass_limit:g} {bmsy}"
    return words


def in_words(rule: Rule, basis: Basis) -> str:
    """Returns the rule's definition, for a table of advice."""
    if rule.shape == "index_trend":
        words = _trend_in_words(rule)
    else:
        words = _target_f_in_words(rule, basis)
    if rule.max_change:
        words += f"; yearly change at most {100 * rule.max_change:g}%"
    return words
