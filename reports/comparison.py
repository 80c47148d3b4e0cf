"""The comparison of two releases, for the terminal and as a page."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from reports import plain_table
from reports.wording import LABELS, fixed
from warehouse.folder import replacing
from warehouse.measures import Measure

_MOST_PRINTED = 40


@dataclass(frozen=True)
class Table:
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[Any]]
    steps: pl.DataFrame | None = None  # of a bridge, for its waterfall


def measure_label(measure: Measure) -> str:
    """Returns a measure's name for a heading, with its rule or year."""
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


def bridge_tables(rows: pl.DataFrame) -> Iterator[Table]:
    """Yields a table of the bridge's steps for each block and measure."""
    for (name, *key), steps in rows.group_by("name", *Measure._fields, maintain_order=True):
        measure = Measure(*key)
        decimals = _decimals(measure, max(steps["value"]))
        lines = [
            (
                step["change"],
                measure_value(measure, step["year"], step["value"]),
                "" if step["effect"] is None else f"{step['effect']:+,.{decimals}f}",
                fixed(step["monte_carlo_se"], decimals),
            )
            for step in steps.to_dicts()
        ]
        headings = ["Step", "Value", "Effect", "Monte Carlo SE"]
        yield Table(f"Bridge of {name}: {measure_label(measure)}", headings, lines, steps)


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


def write_page(path: Path, title: str, tables: Sequence[Table], notes: Sequence[str]) -> None:
    """Writes the tables as an HTML page, with a waterfall chart for each bridge."""
    from reports.figures import releases
    from reports.page import templates

    page = templates().get_template("comparison.html")
    with replacing(path) as draft:
        text = page.render(title=title, tables=tables, notes=notes, waterfall=releases.waterfall)
        draft.write_text(text, encoding="utf-8")
