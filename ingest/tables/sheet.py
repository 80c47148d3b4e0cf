"""What every format of table is first read into: headings, and columns of raw cells."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import polars as pl

FAULTS = {"row": pl.UInt32, "fault": pl.String}
UNCALCULATED = "#FORMULA!"  # stands for a workbook's formula that was saved without its value
ERROR_CELLS = r"^#(REF!|DIV/0!|VALUE!|NAME\?|NUM!|NULL!|SPILL!|CALC!|FORMULA!)$"
_UNTIDY = r"[^!-~ ]|^ | $|  |^$"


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
    encoding_warning: str = ""
    paths: Sequence[tuple[str, ...]] = ()  # each column's labels, if the header has several rows
    titles: Sequence[tuple[int, str]] = ()  # by row; a sheet's name is row 0
    merged: Mapping[int, Sequence[int]] = field(default_factory=dict)  # rows filled, by column
    advice: str = ""  # for a user who names a column that is not there

    def only(self, rows: pl.Series) -> "Sheet":
        """Returns the sheet with only these rows."""

        def column(index: int) -> Cells:
            text, number = self.column(index)
            return Cells(text.filter(rows), None if number is None else number.filter(rows))

        return replace(self, lines=self.lines.filter(rows), column=column)

    def with_text(self, changed: int, text: pl.Series) -> "Sheet":
        """Returns the sheet with this text in place of the column at the index `changed`."""
        return replace(self, column=lambda p: Cells(text) if p == changed else self.column(p))

    def stacked(self, labels: Mapping[int, str], by: str, value: str, kept: list[int]) -> "Sheet":
        """Returns a sheet with a row for each cell of the labelled columns, labelled in `by`."""
        height, paths = self.lines.len(), self.paths or [(one,) for one in self.headings]

        def column(index: int) -> Cells:
            if index == 0:
                each = pl.int_range(height * len(labels), eager=True) // height
                return Cells(pl.Series(list(labels.values()), dtype=pl.String).gather(each))
            if index == 1:
                parts = [self.column(old) for old in labels]
            else:
                parts = [self.column(kept[index - 2])] * len(labels)
            text = pl.concat(part.text for part in parts)
            if all(part.number is None for part in parts):
                return Cells(text)
            blank = pl.repeat(None, height, dtype=pl.Float64, eager=True)
            return Cells(text, pl.concat(blank if p.number is None else p.number for p in parts))

        above = dict.fromkeys(label for old in labels for label in paths[old][:-1])
        return replace(
            self,
            headings=[by, value, *(self.headings[index] for index in kept)],
            paths=[(by,), (value, *above), *(paths[index] for index in kept)],
            lines=pl.concat([self.lines] * len(labels)),
            column=column,
            merged={1: [line for old in labels for line in self.merged.get(old, ())]},
        )


def number_text(numbers: pl.Series) -> pl.Series:
    """Returns numbers as text, in which 2.0 is "2"."""
    return numbers.cast(pl.String).str.strip_suffix(".0")


def distinct(series: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Returns a column's different values, to parse once each, and every row's index among them."""
    values = series.unique()
    indices = pl.int_range(values.len(), dtype=pl.UInt32, eager=True)
    return values, series.replace_strict(values, indices, return_dtype=pl.UInt32)


def tidied(text: pl.Series) -> pl.Series:
    """Returns the cells in Unicode's NFC form with single spaces, and null where blank."""
    if not text.str.contains(_UNTIDY).any():
        return text
    values, indices = distinct(text)
    values = values.str.replace_all("[\u200b\ufeff]", "").str.normalize("NFC")
    return values.str.replace_all(r"\s+", " ").str.strip_chars().replace("", None).gather(indices)


def as_text(values: pl.Series) -> pl.Series:
    """Returns labels of any type as text, in which 2.0 is "2"."""
    return number_text(values) if values.dtype.is_float() else values.cast(pl.String)
