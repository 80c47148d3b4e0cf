"""How quantities are named and numbers are rounded, wherever they are shown."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

LABELS = {
    "biomass": "Biomass (t)",
    "b_over_bmsy": "B / BMSY",
    "depletion": "B / K",
    "catch": "Catch (t)",
    "f": "Harvest rate F",
    "f_over_fmsy": "F / FMSY",
    "process_error": "Process error (log)",
    "msy": "MSY (t)",
    "fmsy": "FMSY",
    "bmsy": "BMSY (t)",
    "k": "K (t)",
    "bmsy_over_k": "BMSY / K",
}
# In place of those, or beside them, where the stock's size is its spawning biomass.
SSB_LABELS = {
    "biomass": "Summary biomass (t)",
    "ssb": "SSB (t)",
    "recruitment": "Recruits (thousands)",
    "b_over_bmsy": "SSB / SSBMSY",
    "depletion": "SSB / SSB0",
    "dynamic_b0": "Dynamic B0 (t)",
    "dynamic_depletion": "SSB / dynamic B0",
    "ssb0": "SSB0 (t)",
    "r0": "R0 (thousands)",
    "ssbmsy": "SSBMSY (t)",
    "ssbmsy_over_ssb0": "SSBMSY / SSB0",
    "spr_msy": "SPR at MSY",
    "f_at_spr": "F at the SPR target",
    "ssb_at_spr": "SSB at the SPR target (t)",
    "yield_at_spr": "Yield at the SPR target (t)",
    "f_at_depletion": "F at the depletion target",
    "ssb_at_depletion": "SSB at the depletion target (t)",
    "yield_at_depletion": "Yield at the depletion target (t)",
}


def number(value: float | None, digits: int = 3) -> str:
    """Returns `digits` significant digits, without an exponent unless the value is tiny."""
    if value is None:
        return ""
    if value == 0 or not math.isfinite(value) or abs(value) < 1e-4:
        return f"{value:.{digits}g}"
    decimals = digits - 1 - math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    return f"{round(value, decimals):,.{max(decimals, 0)}f}"


def percent(share: float) -> str:
    """Returns a percentage, which is never 0% or 100% for something that is merely close."""
    if 0 < share < 0.005 or 0.995 <= share < 1:
        return "<1%" if share < 0.5 else ">99%"
    return f"{share:.0%}"


def change(fraction: float | None) -> str:
    """Returns a change as a signed percentage, or "" for None."""
    if fraction is None:
        return ""
    return f"{fraction:+.0%}" if round(100 * fraction) else "0%"


def limit_point(settings: Mapping[str, Any], size: str) -> str:
    """Returns a block's limit reference point, such as "0.5 BMSY". `size` is "B" or "SSB"."""
    if settings.get("limit_b0") is not None:
        return f"{settings['limit_b0']:g} {size}0"
    return f"{settings.get('limit', 0.5):g} {size}MSY"


def chance(probability: float) -> str:
    """Returns a percentage short of certainty, which no stock's status has."""
    return percent(min(max(probability, 0.001), 0.999))


def fixed(value: float | None, decimals: int) -> str:
    """Returns the value with a fixed number of decimals, or "" for None."""
    return "" if value is None else f"{value:,.{decimals}f}"


def p_value(value: float | None) -> str:
    """Returns a p-value to three decimals, or "<0.001"."""
    return "<0.001" if value is not None and value < 0.001 else fixed(value, 3)


def span(lower: float | None, upper: float | None) -> str:
    """Returns a range. Its dash has a word joiner after it, so that no line breaks there."""
    if lower is None or upper is None:
        return ""
    if lower < 0:
        return f"{number(lower)} to {number(upper)}"
    return f"{number(lower)}\u2013\u2060{number(upper)}"


def with_interval(estimate: float, lower: float | None, upper: float | None) -> str:
    """Returns an estimate, followed by its interval in brackets if it has one."""
    if lower == upper or lower is None or upper is None:
        return number(estimate)
    return f"{number(estimate)} ({span(lower, upper)})"


def said_once(messages: Iterable[tuple[str, str]]) -> list[str]:
    """Returns each distinct message of these blocks, after the names of all that have it."""
    blocks: dict[str, dict[str, None]] = {}
    for name, message in messages:
        blocks.setdefault(message, {})[name] = None
    return [f"{', '.join(names)}: {message}" for message, names in blocks.items()]
