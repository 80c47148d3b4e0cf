"""How quantities are named and numbers are rounded, wherever they are shown."""

import math
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import polars as pl

LABELS = {
    "biomass": "Biomass (t)",
    "b_over_bmsy": "B / BMSY",
    "depletion": "B / K",
    "catch": "Catch (t)",
    "f": "Harvest rate F",
    "f_over_fmsy": "F / FMSY",
    "msy": "MSY (t)",
    "fmsy": "FMSY",
    "bmsy": "BMSY (t)",
    "k": "K (t)",
    "bmsy_over_k": "BMSY / K",
}
_BY_AGE = (
    LABELS
    | {
        "biomass": "Summary biomass (t)",
        "ssb": "SSB (t)",
        "recruitment": "Recruits (thousands)",
        "b_over_bmsy": "SSB / SSBMSY",
        "depletion": "SSB / SSB0",
        "f": "F",
        "dynamic_b0": "Dynamic B0 (t)",
        "dynamic_depletion": "SSB / dynamic B0",
        "ssb0": "SSB0 (t)",
        "r0": "R0 (thousands)",
        "ssbmsy": "SSBMSY (t)",
        "ssbmsy_over_ssb0": "SSBMSY / SSB0",
        "spr_msy": "SPR at MSY",
    }
    | {
        f"{key}_at_{target}": f"{label} at the {words} target{unit}"
        for key, label, unit in (("f", "F", ""), ("ssb", "SSB", " (t)"), ("yield", "Yield", " (t)"))
        for target, words in (("spr", "SPR"), ("depletion", "depletion"))
    }
)


def by_age(rows: "pl.DataFrame") -> bool:
    """Whether these quantities are an age-structured model's."""
    return bool({"ssb", "ssb0"} & set(rows["quantity"]))


def labels(rows: "pl.DataFrame") -> dict[str, str]:
    return _BY_AGE if by_age(rows) else LABELS


def number(value: float | None, digits: int = 3) -> str:
    """Significant digits, without an exponent unless the value is tiny."""
    if value is None:
        return ""
    if value == 0 or not math.isfinite(value) or abs(value) < 1e-4:
        return f"{value:.{digits}g}"
    places = digits - 1 - math.floor(math.log10(abs(float(f"{value:.{digits}g}"))))
    return f"{round(value, places):,.{max(places, 0)}f}"


def percent(share: float) -> str:
    """Never 0% or 100% for something that is merely close."""
    if 0 < share < 0.005 or 0.995 <= share < 1:
        return "<1%" if share < 0.5 else ">99%"
    return f"{share:.0%}"


def chance(probability: float) -> str:
    """A stock's status is never certain, whatever its draws say."""
    return percent(min(max(probability, 0.001), 0.999))


def fixed(value: float | None, places: int) -> str:
    return "" if value is None else f"{value:,.{places}f}"


def p_value(value: float | None) -> str:
    return "<0.001" if value is not None and value < 0.001 else fixed(value, 3)


def span(lower: float | None, upper: float | None) -> str:
    """A dash with a word joiner after it, so that a line never breaks there."""
    if lower is None or upper is None:
        return ""
    if lower < 0:
        return f"{number(lower)} to {number(upper)}"
    return f"{number(lower)}\u2013\u2060{number(upper)}"


def with_interval(estimate: float, lower: float | None, upper: float | None) -> str:
    if lower == upper or lower is None or upper is None:
        return number(estimate)
    return f"{number(estimate)} ({span(lower, upper)})"
