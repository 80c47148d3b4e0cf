"""A harvest control rule's definition, in words."""

from typing import Literal

from models.basis import Basis
from models.management.rules import caps
from models.management.settings import Rule


def _trend(rule: Rule) -> str:
    words = (
        f"the last limit x the mean of {rule.index} in the last {rule.recent_years} years "
        f"over that in the {rule.earlier_years} before"
    )
    if rule.gain != 1:
        words += f", to the power {rule.gain:g}"
    return words


def threshold_in_words(
    rule: Rule, name: Literal["breakpoint", "biomass_limit"], basis: Basis
) -> str:
    """Returns a threshold with its unit, such as "0.4 B0"."""
    value, unit = rule.threshold(name)
    if unit == "_t":
        return f"{value:,.0f} t"
    size = "SSB" if basis.stock_size == "ssb" else "B"
    point = f"{size}0" if unit == "_b0" else f"{size}MSY"
    return f"{value:g} dynamic {point}" if rule.dynamic_b0 else f"{value:g} {point}"


def _target_f(rule: Rule, basis: Basis) -> str:
    f = "FMSY" if rule.f_fraction == 1 else f"{rule.f_fraction:g} FMSY"
    words = f"{f} x B" if basis.catch_is_f_times_size else f"the catch at {f}"
    if rule.shape == "hockey_stick":
        words += f", with F falling from {threshold_in_words(rule, 'breakpoint', basis)} "
        words += f"to zero at {threshold_in_words(rule, 'biomass_limit', basis)}"
    if rule.percentile is not None:
        words += f"; percentile {rule.percentile:g} of that catch"
    return words


def _cap(rule: Rule) -> str:
    decrease, increase = caps(rule)
    if increase is not None and decrease == increase:
        words = f"change at most {100 * increase:g}%"
    else:
        by_direction = {"rise": increase, "fall": decrease}
        words = " and ".join(
            f"{direction} at most {100 * cap:g}%"
            for direction, cap in by_direction.items()
            if cap is not None
        )
    return words if rule.cap_below_breakpoint else f"{words} above the breakpoint"


def in_words(rule: Rule, basis: Basis, limit_years: int = 1) -> str:
    """Returns the rule's definition, for a table of advice."""
    clauses = [_trend(rule) if rule.shape == "index_trend" else _target_f(rule, basis)]
    if rule.has_cap:
        clauses.append(f"yearly {_cap(rule)}" if limit_years == 1 else _cap(rule))
    if rule.floor_t:
        clauses.append(f"at least {rule.floor_t:,.0f} t while open")
    if rule.ceiling_t:
        clauses.append(f"at most {rule.ceiling_t:,.0f} t")
    if limit_years > 1:
        clauses.append(f"held for {limit_years} years")
    return "; ".join(clauses)
