"""Rows as aligned text. It imports little, so that `otolith sql` answers at once."""

from collections.abc import Sequence
from typing import Any

from tabulate import tabulate


def table(headings: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """Returns the rows as text in columns, with numbers rounded and aligned to the right."""

    def shown(value: Any) -> str:
        if isinstance(value, float):
            return f"{value:.0f}" if 1e5 <= abs(value) < 1e15 else f"{value:.5g}"
        return "" if value is None else str(value)

    numeric = [any(type(row[i]) in (int, float) for row in rows) for i in range(len(headings))]
    align = ["right" if is_number else "left" for is_number in numeric] if rows else None
    return tabulate(
        [[shown(v) for v in row] for row in rows], headings, disable_numparse=True, colalign=align
    )
