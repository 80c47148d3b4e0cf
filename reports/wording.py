"""How quantities are named and numbers are rounded, wherever they are shown."""

import hashlib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import polars as pl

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
    "recruitment_deviation": "Recruitment deviation (log)",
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


def whole(count: int | None) -> str:
    """Returns a count, or "" for None."""
    return "" if count is None else f"{count:,}"


def span(lower: float | None, upper: float | None, digits: int = 3) -> str:
    """Returns a range, or "" if an end is missing."""
    if lower is None or upper is None:
        return ""
    return f"{number(lower, digits)}{' to ' if lower < 0 else '–'}{number(upper, digits)}"


def with_interval(
    estimate: float | None, lower: float | None, upper: float | None, digits: int = 3
) -> str:
    """Returns an estimate, followed by its interval in brackets if it has one."""
    if lower == upper or lower is None or upper is None:
        return number(estimate, digits)
    return f"{number(estimate, digits)} ({span(lower, upper, digits)})"


def level(rows: pl.DataFrame) -> str:
    """Returns the probability of these rows' intervals, such as "80%"."""
    return "".join(f"{100 * share:g}%" for share in rows["level"].drop_nulls().head(1))


def years(first: int, last: int | None) -> str:
    """Returns a year, or a span of years."""
    return f"{first}–{last}" if last is not None and last > first else str(first)


def listed(items: Sequence[Any]) -> str:
    """Returns "a, b and c"."""
    words = [str(item) for item in items]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def capitalised(words: str) -> str:
    """Returns the words with a first capital, and the rest as they are."""
    return words[:1].upper() + words[1:]


def file_name(*names: str, lower_case: bool = False) -> str:
    """Returns a file's name for one name, or for a pair. Different names never share one.

    `lower_case` is for names that may differ in their capitals alone, which some disks ignore.
    """
    safe = "_to_".join(re.sub(r"[^\w-]", "_", name) for name in names)
    plain = all(re.fullmatch(r"[\w-]+", name) and "_to_" not in name for name in names)
    most_bytes = 60 if lower_case else 150  # The first are pieces of longer names.
    short = (safe.lower() if lower_case else safe).encode()[:most_bytes].decode(errors="ignore")
    if plain and short == safe:
        return safe
    return f"{short}-{hashlib.sha256(repr(names).encode()).hexdigest()[:6]}"


def said_once(messages: Iterable[tuple[str, str]]) -> list[str]:
    """Returns each distinct message of these blocks, after the names of all that have it."""
    blocks: dict[str, dict[str, None]] = {}
    for name, message in messages:
        blocks.setdefault(message, {})[name] = None
    return [f"{', '.join(names)}: {message}" for message, names in blocks.items()]
