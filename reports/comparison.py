"""The comparison of two releases, as tables for the terminal."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from reports import plain_table
from reports.wording import LABELS, fixed
from warehouse.measures import Measure

_MOST_PRINTED = 40


@dataclass(frozen=True)
class Table:
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Any]]


def measure_label(measure: Measure) -> str:
    """Returns a measure's name for a heading, with its rule or year."""
    if measure.quantity == "uncapped_t":
        return f"Uncapped limit (t), rule {measure.rule}"
    if measure.rule:
        return f"Catch limit (t), rule {measure.rule}"
    when = "" if measure.quantity == "msy" else f" in {measure.in_year or 'the last year'}"
    return LABELS[measure.quantity] + when


def _decimals(measure: Measure, size: float) -> int:
    if "_over_" in measure.quantity:
        return 3
    return 0 if size >= 1000 else 2


def measure_value(measure: Measure, year: int | None, value: float | None) -> str:
    """Returns a rounded value, with its year unless the measure's label has that."""
    when = f" ({year})" if year and not measure.in_year else ""
    return "none" if value is None else fixed(value, _decimals(measure, value)) + when


def each_bridge(rows: pl.DataFrame) -> Iterator[tuple[str, Measure, pl.DataFrame]]:
    """Yields the block, the measure and the steps of each bridge among these rows."""
    if rows.height:
        for (name, *key), steps in rows.group_by("name", *Measure._fields, maintain_order=True):
            yield name, Measure(*key), steps


def bridge_tables(rows: pl.DataFrame) -> Iterator[Table]:
    """Yields a table of the bridge's steps for each block and measure."""
    for name, measure, steps in each_bridge(rows):
        decimals = _decimals(measure, max(steps["value"]))
        effects = {"effect": "Effect"}
        if steps["year_effect"].count():
            effects["year_effect"] = "Of that, the later year"
        lines = [
            (
                step["change"],
                measure_value(measure, step["year"], step["value"]),
                *("" if step[key] is None else f"{step[key]:+,.{decimals}f}" for key in effects),
                fixed(step["monte_carlo_se"], decimals),
            )
            for step in steps.to_dicts()
        ]
        headings = ["Step", "Value", *effects.values(), "Monte Carlo SE"]
        yield Table(f"Bridge of {name}: {measure_label(measure)}", headings, lines)


def as_text(tables: Sequence[Table], notes: Sequence[str]) -> str:
    """Returns the tables and notes for the terminal. A long table is cut short."""
    parts = []
    for table in tables:
        if not table.rows:
            parts.append(f"{table.title}: no change")
            continue
        body = plain_table.table(table.headings, table.rows[:_MOST_PRINTED])
        if len(table.rows) > _MOST_PRINTED:
            body += f"\nand {len(table.rows) - _MOST_PRINTED:,} more rows"
        parts.append(f"{table.title}\n{body}")
    return "\n\n".join([*parts, *(f"Note: {note}" for note in notes)])
