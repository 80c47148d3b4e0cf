"""Units, and their factors to those that the warehouse keeps."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from ingest.tables import unit_words
from ingest.tables.headings import LEVEL
from ingest.tables.unit_words import POUND_KG, TONNES_PER_MASS
from warehouse.errors import DataError

# The names that settings may use, in the order in which messages list them.
TONNES_PER = {
    **{name: TONNES_PER_MASS[name] for name in ("g", "kg", "lb", "t")},
    "mt": TONNES_PER_MASS["t"],
    "tonnes": TONNES_PER_MASS["t"],
    "kt": TONNES_PER_MASS["kt"],
    "1000 t": 1e3,
    "10000 t": 1e4,
}
FISH_PER = {"number": 1.0, "100 fish": 100.0, "1000 fish": 1000.0}
KM2_PER = {"m2": 1e-6, "ha": 0.01, "km2": 1.0, "nmi2": 1.852**2}
KM_PER = {"m": 1e-3, "km": 1.0, "nmi": 1.852}
MINUTES_PER = {"s": 1 / 60, "min": 1.0, "h": 60.0}
CM_PER = {"mm": 0.1, "cm": 1.0, "m": 100.0, "in": 2.54}
KG_PER = {"g": 1e-3, "kg": 1.0, "lb": POUND_KG}
CATCH = TONNES_PER | FISH_PER
RATES = [f"{catch}/{per}" for catch in CATCH for per in (*KM2_PER, *MINUTES_PER)]
RELATIVE = "relative"
_OTHER_THAN_TONNES = re.compile(
    r"(?<![a-z])(g|kgs?|kilo\w*|lbs?|pounds|kt|thousands?|'?000s?|10,?000?)(?![a-z0-9])"
)


class CatchUnit(NamedTuple):
    kept_as: str  # t or number
    factor: float
    per: str  # for a rate, a unit of area or time


def catch_unit(unit: str) -> CatchUnit:
    """Returns how a catch in this unit, or a rate such as "kg/ha", is stored."""
    amount, _, per = unit.partition("/")
    return CatchUnit("t" if amount in TONNES_PER else "number", CATCH[amount], per)


def one_of(unit: str, choices: Mapping[str, float]) -> str:
    """Returns the unit unchanged, or raises a ValueError if it is not among the choices."""
    if unit not in choices:
        raise ValueError(f'"{unit}" cannot be used here; use one of {", ".join(choices)}')
    return unit


def check_catch(unit: str) -> str:
    """Returns the unit unchanged, or raises a ValueError if it is no mass or count."""
    if not unit_words.of_cell(unit):
        raise ValueError(
            f'"{unit}" is not a unit of mass or a count; use one of {", ".join(CATCH)}, '
            'or a multiple such as "million t"'
        )
    return unit


def check_catch_or_rate(unit: str) -> str:
    """Returns the unit unchanged, or raises a ValueError if it is no unit of catch or of a rate."""
    if unit not in (*CATCH, *RATES):
        raise ValueError(
            f'"{unit}" is not one of {", ".join(CATCH)}, or of those over one of '
            f'{", ".join(KM2_PER | MINUTES_PER)}, as in "kg/ha"'
        )
    return unit


def tonnes_per(unit: str) -> float | None:
    """Returns the tonnes in a unit of mass such as "kt" or "million lb", or None for any other."""
    read = unit_words.of_cell(unit)
    return TONNES_PER.get(unit, read.factor if read and not read.counted else None)


def check_index(unit: str) -> str:
    """Returns the unit unchanged, or raises a ValueError if an index cannot be in it."""
    if unit not in (RELATIVE, "number") and "/" not in unit and not tonnes_per(unit):
        raise ValueError(
            f'"{unit}" is not a known unit; use {RELATIVE}, number, a rate such as "t/haul", '
            f"or one of {', '.join(TONNES_PER)}"
        )
    return unit


def _is_rate(heading: str) -> bool:
    return bool(re.search(r"/|(?<![a-z])(per|cpue|density)(?![a-z])", heading.lower()))


def hints_at_other_mass(heading: str) -> bool:
    """Returns whether a heading such as "Catch (kg)" names a mass other than tonnes."""
    return bool(_OTHER_THAN_TONNES.search(heading.lower())) and not _is_rate(heading)


def named_by(heading: str, choices: Mapping[str, float]) -> str | None:
    """Returns the unit that ends a heading such as "Length (mm)", unless more qualifies it."""
    if LEVEL in heading:
        named = {named_by(label, choices) for label in heading.split(LEVEL)} - {None}
        return named.pop() if len(named) == 1 and not unit_words.is_scaled(heading) else None
    *before, last = re.findall(r"[^\W_]+", heading.lower().replace("²", "2")) or [""]
    words = " ".join(before)
    scaled = re.search(r"[0-9]{2}|[千万萬百]", words) or unit_words.is_scaled(words)
    return last if before and last in choices and not (scaled or _is_rate(heading)) else None


def not_stated(labels: Sequence[str], heading: str, stated: Iterable[str | None]) -> list[str]:
    """Returns a column's labels that are units, and that neither settings nor heading give."""

    def known(text: str) -> object:
        unit, bare = unit_words.of_cell(text), text.strip("()[] ").lower().replace("²", "2")
        if unit and (not unit.counted or unit.factor > 1):
            return unit
        return bare if bare in KM2_PER | KM_PER | CM_PER | MINUTES_PER else None

    given = {known(part) for unit in stated for part in (unit or "").split("/")}
    given |= set(map(known, re.findall(r"[^\W_]+", heading)))
    return [label for label in labels if known(label) not in {None, *given}]


def of_column(
    file: str, heading: str, stated: str | None, choices: Mapping[str, float], key: str
) -> str:
    """Returns the stated unit, or else the heading's. None is ever assumed."""
    if unit := stated or named_by(heading, choices):
        return unit
    raise DataError(
        f'{file}: state the unit of "{heading}" as units.{key}, one of {", ".join(choices)}.'
    )
