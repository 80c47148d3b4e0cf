"""Plain text for the command line."""

from collections.abc import Sequence
from typing import Any

from duckdb import DuckDBPyConnection
from tabulate import tabulate

from reports.headlines import cautions, headlines


def table(headings: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.5g}"
        return "" if value is None else str(value)

    numeric = [any(type(row[i]) in (int, float) for row in rows) for i in range(len(headings))]
    align = ["right" if is_number else "left" for is_number in numeric] if rows else None
    return tabulate(
        [[shown(v) for v in row] for row in rows], headings, disable_numparse=True, colalign=align
    )


def summary(connection: DuckDBPyConnection) -> str:
    lines = [""]
    for headline in headlines(connection):
        lines.append(
            f"Stock status of {headline.stock}, from {headline.assessment} "
            f"({headline.estimates} and "
            f"{headline.level} intervals)"
        )
        lines += [
            f"  {figure.label}: {figure.value} ({figure.interval})" for figure in headline.status
        ]
        lines.append(f"  {headline.verdict}")
        lines += [f"  {limit.label}: {limit.value}" for limit in headline.limits]
        lines.append("")
    lines += [f"Warning: {caution}" for caution in cautions(connection)]
    return "\n".join(lines).rstrip("\n") + "\n"
