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
    if measure.rule:
        return f"Catch limit (t), rule {measure.rule}"
    when = "" if measure.quantity == "msy" else f" in {measure.in_year or 'the last year'}"
    return LABELS[measure.quantity] + when


def _places(measure: Measure, size: float) -> int:
    return 3 if "_over_" in measure.quantity else 0 if size >= 1000 else 2


def measure_value(measure: Measure, year: int | None, value: float | None) -> str:
    when = f" ({year})" if year and not measure.in_year else ""
    return "none" if value is None else fixed(value, _places(measure, value)) + when


def bridge_tables(rows: pl.DataFrame) -> Iterator[Table]:
    for (name, *key), steps in rows.group_by("name", *Measure._fields, maintain_order=True):
        measure = Measure(*key)
        places = _places(measure, max(steps["value"]))
        lines = [
            (
                step["change"],
                measure_value(measure, step["year"], step["value"]),
                "" if step["effect"] is None else f"{step['effect']:+,.{places}f}",
                fixed(step["monte_carlo_se"], places),
            )
            for step in steps.to_dicts()
        ]
        headings = ["Step", "Value", "Effect", "Monte Carlo SE"]
        yield Table(f"Bridge of {name}: {measure_label(measure)}", headings, lines, steps)


def as_text(tables: Sequence[Table], notes: Sequence[str]) -> str:
    parts = []
    for table in tables:
        more = len(table.rows) - _MOST_PRINTED
        body = plain_table.table(table.headings, table.rows[:_MOST_PRINTED])
        parts.append(
            f"{table.title}\n{body}" + f"\nand {more:,} more rows" * (more > 0)
            if table.rows
            else f"{table.title}: no change"
        )
    return "\n\n".join([*parts, *(f"Note: {note}" for note in notes)])


def write_page(path: Path, title: str, tables: Sequence[Table], notes: Sequence[str]) -> None:
    from reports.figures import releases
    from reports.page import templates

    page = templates().get_template("comparison.html")
    with replacing(path) as draft:
        text = page.render(title=title, tables=tables, notes=notes, waterfall=releases.waterfall)
        draft.write_text(text, encoding="utf-8")
