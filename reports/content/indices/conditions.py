"""The conditions that a fitted index is standardised to, in words."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import polars as pl

_NOT_A_CONDITION = "one value for each"
_WORDS = {
    "averaged over its levels": "all levels counted equally",
    "effect of zero": "no effect, as for an average level",
    "held at the mean": "the records' mean",
    "held constant": "the records' mean or commonest level",
    "as on the grid": "each cell's own",
}


def _condition(variable: str, treatment: str, at: Mapping[str, Any]) -> str:
    """A variable may be an expression of columns, such as poly(sst, 2)."""
    columns = re.findall(r"\w+", variable)
    stated = [f"{name} = {value}" for name, value in at.items() if name in (variable, *columns)]
    if stated and (treatment.endswith("under at") or treatment == "held constant"):
        return f"held at {', '.join(stated)}"
    return _WORDS.get(treatment, treatment)


def conditions(
    read: Callable[[str], pl.DataFrame], settings: Mapping[str, Any], over_grid: bool
) -> str:
    """Returns sentences on what an index's level stands for, or "" if it has no model."""
    families = read("index_models")["family"]
    if families.is_empty():
        return ""
    variables: dict[str, dict[str, None]] = {}
    rows = read("index_variables").filter(in_model=True)
    for variable, treatment in rows["variable", "in_index"].rows():
        if treatment != _NOT_A_CONDITION:
            variables.setdefault(_condition(variable, treatment, settings["at"]), {})[variable] = (
                None
            )
    sentences = []
    if variables:
        parts = (f"{', '.join(names)} ({words})" for words, names in variables.items())
        sentences.append(f"It is standardised to these conditions: {'; '.join(parts)}.")
    if over_grid:
        sentences.append("It covers every cell of its grid, each by its area.")
    elif "lognormal" in families and not settings["bias_correction"]:
        sentences.append("Its positive rate is a median, which is below the mean.")
    sentences.append("Other conditions give another level, so compare indices by their trends.")
    return " ".join(sentences)
