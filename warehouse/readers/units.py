"""Units of mass, and their factors to tonnes."""

import re

TONNES_PER = {
    "g": 1e-6,
    "kg": 1e-3,
    "lb": 0.45359237e-3,
    "t": 1.0,
    "mt": 1.0,
    "tonnes": 1.0,
    "kt": 1e3,
    "1000 t": 1e3,
    "10000 t": 1e4,
}
RELATIVE = "relative"
_OTHER_THAN_TONNES = re.compile(
    r"(?<![a-z])(g|kgs?|kilo\w*|lbs?|pounds|kt|thousands?|'?000s?|10,?000?)(?![a-z0-9])"
)


def check_mass(unit: str) -> str:
    if unit not in TONNES_PER:
        raise ValueError(f'"{unit}" is not a unit of mass; use one of {", ".join(TONNES_PER)}')
    return unit


def check_index(unit: str) -> str:
    if unit not in (*TONNES_PER, RELATIVE, "number") and "/" not in unit:
        raise ValueError(
            f'"{unit}" is not a known unit; use {RELATIVE}, number, a rate such as "t/haul", '
            f"or one of {', '.join(TONNES_PER)}"
        )
    return unit


def hints_at_other_mass(heading: str) -> bool:
    """Whether a heading such as "Catch (kg)" says that its column is a mass not in tonnes."""
    lowered = heading.lower()
    is_rate = re.search(r"/|(?<![a-z])(per|cpue)(?![a-z])", lowered)
    return bool(_OTHER_THAN_TONNES.search(lowered)) and not is_rate
