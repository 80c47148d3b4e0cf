"""Writes a Stock Synthesis model as a project."""

import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import tomlkit

from assets.loading.settings import load
from ingest.importers.ss3.model import Imported, read_model
from otolith._errors import UsageError

_ALWAYS_IN_SS3 = {
    "reference.biology_years",
    "reference.selectivity_years",
    "recruitment.initial_steepness",
}
_WIDTH = 100
_FRACTIONS = {"half_fmsy": 0.5, "three_quarters_fmsy": 0.75, "fmsy": 1.0}


def _inline(value: Any) -> str:
    if isinstance(value, dict):
        pairs = (f"{tomlkit.key(key).as_string()} = {_inline(item)}" for key, item in value.items())
        return f"{{ {', '.join(pairs)} }}" if value else "{}"
    if isinstance(value, list):
        return f"[{', '.join(map(_inline, value))}]"
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) < 1e9
    return str(tomlkit.item(int(value) if is_whole else value).as_string())


def _lines(path: list[str], table: dict[str, Any]) -> Iterator[str]:
    """A table that is too long for a line gets a heading of its own, unless it is a parameter."""
    subtables: dict[str, dict[str, Any]] = {}
    lines: list[str] = []
    for key, value in table.items():
        line = f"{tomlkit.key(key).as_string()} = {_inline(value)}"
        is_long = len(line) > _WIDTH
        is_table = isinstance(value, dict) and "start" not in value
        if is_table and (is_long or "fleets" in (key, path[-1])):
            subtables[key] = value
        elif isinstance(value, list) and is_long and isinstance(value[-1], dict | str):
            lines += [f"{key} = [", *(f"  {_inline(item)}," for item in value), "]"]
        else:
            lines.append(line)
    if lines or not subtables:
        yield from ("", f"[{tomlkit.key(path).as_string()}]", *lines)
    for key, subtable in subtables.items():
        yield from _lines([*path, key], subtable)


def _settings(model: Imported, stock: str) -> str:
    comments = ["Imported from Stock Synthesis.", *model.notes]
    lines = [
        textwrap.fill(text, _WIDTH, initial_indent="# ", subsequent_indent="# ")
        for text in comments
    ]
    lines.append(f"stock = {_inline(stock)}")
    for name, (settings, _) in model.sources.items():
        lines += _lines(["sources", name], {"kind": settings["kind"]} | settings)
    lines += _lines(["assessments", "base"], {"model": "age_structured"} | model.assessment)
    scenarios = {name: {"f_over_fmsy": fraction} for name, fraction in _FRACTIONS.items()}
    forecast = {"assessment": "base", "years": model.forecast_years, "process_error": False}
    lines += _lines(["projections", "forecast"], forecast | {"scenarios": scenarios})
    return "\n".join(lines) + "\n"


def draft_project(source: Path, name: str, folder: Path) -> list[str]:
    """Returns the notes on what was not carried over."""
    model = read_model(source)
    (folder / "data").mkdir()
    for settings, rows in model.sources.values():
        rows.write_csv(folder / settings["path"])
    stock = re.sub(r"\W+", "_", name).strip("_") or "stock"
    (folder / "otolith.toml").write_text(_settings(model, stock), "utf-8")
    try:
        unused = load(folder).steps["base"].unused_keys()
    except UsageError as error:
        causes = str(error).replace(f"{folder / 'otolith.toml'}: ", "  ")
        raise UsageError(
            f"Nothing was written, as the model's settings would be wrong:\n{causes}"
        ) from None
    # SS3's files must give these whether or not they apply. Here they would draw a warning.
    for key in unused.keys() & _ALWAYS_IN_SS3:
        table, name = key.split(".")
        model.assessment[table].pop(name, None)
    (folder / "otolith.toml").write_text(_settings(model, stock), "utf-8")
    return model.notes
