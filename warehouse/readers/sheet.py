"""What every format of table is first read into: headings, and columns of raw cells."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import polars as pl

FAULTS = {"place": pl.UInt32, "fault": pl.String}


class Cells(NamedTuple):
    """A column. `number` has the cells that the format itself marks as numbers."""

    text: pl.Series
    number: pl.Series | None = None


@dataclass(frozen=True)
class Sheet:
    """The rows below the header that are not blank. Columns load one at a time."""

    headings: list[str]
    lines: pl.Series
    column: Callable[[int], Cells]
    delimiter: str = ""
    faults: pl.DataFrame = field(default_factory=lambda: pl.DataFrame(schema=FAULTS))
    note: str = ""
    encoding_doubt: str = ""

    def only(self, rows: pl.Series) -> "Sheet":
        def column(place: int) -> Cells:
            text, number = self.column(place)
            return Cells(text.filter(rows), None if number is None else number.filter(rows))

        return replace(self, lines=self.lines.filter(rows), column=column)


def number_text(numbers: pl.Series) -> pl.Series:
    return numbers.cast(pl.String).str.strip_suffix(".0")


def distinct(series: pl.Series) -> tuple[pl.Series, pl.Series]:
    """A column's different values, to parse once each, and every row's place among them."""
    values = series.unique()
    places = pl.int_range(values.len(), dtype=pl.UInt32, eager=True)
    return values, series.replace_strict(values, places, return_dtype=pl.UInt32)
