"""Parameters and priors, in the words and symbols of the methods."""

import re

from reports.content.titles import Titles, in_words

_SYMBOLS = {
    "k": "K",
    "r": "r",
    "z": "z",
    "bmsy_over_k": "BMSY / K",
    "p0": "P0",
    "tau": "τ",
    "q_walk_sd": "SD of the walk in log q",
    "q_growth": "Yearly growth of q",
    "sigma": "σ",
    "effect": "β",
    "b": "b",
    "q": "q",
}
_ARGUMENTS = {"sd_log": "log SD", "sd": "SD", "cv": "CV"}
_FAMILIES = {"half_normal": "half-normal", "gamma_precision": "gamma on the precision"}


def parameter_label(name: str, titles: Titles) -> str:
    """Returns a parameter's symbol, with the title of the series that it belongs to."""
    if name in _SYMBOLS:
        return _SYMBOLS[name]
    for key, symbol in _SYMBOLS.items():
        if name.startswith(f"{key}_"):
            return f"{symbol}, {titles.within(name.removeprefix(f'{key}_'))}"
    return name


def key_label(key: str) -> str:
    """Returns the dotted key of a parameter as words."""
    words = ", ".join(in_words(part) for part in key.removeprefix("fleets.").split("."))
    return words[:1].upper() + words[1:]


def _value(text: str) -> str:
    return f"{float(text):,.10g}"


def prior_in_words(stored: str | None) -> str:
    """Returns a stored prior, such as uniform(upper=1), as "Uniform from 0 to 1"."""
    found = re.fullmatch(r"(\w+)\(((?:\w+=[\d.e+-]+(?:, )?)*)\)", stored or "")
    if not found:
        return stored or ""
    family = found[1]
    given = {key: _value(text) for key, text in re.findall(r"(\w+)=([\d.e+-]+)", found[2])}
    lower, upper = given.pop("lower", None), given.pop("upper", None)
    ends = f"from {lower or 0} to {upper}" if upper else (f"above {lower}" if lower else "")
    if family == "uniform":
        return f"Uniform {ends or 'above 0'}"
    if family == "log_uniform":
        return f"Flat on the log scale {ends}".strip()
    name = _FAMILIES.get(family, family.replace("_", " "))
    arguments = ", ".join(f"{_ARGUMENTS.get(key, key)} {value}" for key, value in given.items())
    return ", ".join(filter(None, [f"{name[:1].upper()}{name[1:]} ({arguments})", ends]))
