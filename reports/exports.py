"""Query results for spreadsheets, in which users' text must never run as a formula."""

import csv
import datetime
import decimal
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, TextIO

from warehouse.errors import WarehouseError
from warehouse.folder import replacing

if TYPE_CHECKING:
    import polars as pl

_FORMULA_START = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r]")
_NUMBER = re.compile(r"[+-][0-9]*\.?[0-9]+([eE][+-]?[0-9]+)?")
_SHEET_ROWS, _CELL_CHARACTERS = 1_048_576, 32_767
_EXACT_IN_EXCEL = 10**15


def escaped(value: Any) -> Any:
    """Returns the value, with an apostrophe before text that a spreadsheet would run."""
    is_formula = (
        isinstance(value, str) and _FORMULA_START.match(value) and not _NUMBER.fullmatch(value)
    )
    return f"'{value}" if is_formula else value


def write_csv(file: TextIO, headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Writes rows as CSV. Text that a spreadsheet would run gets a leading apostrophe."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(escaped, headings))
    writer.writerows(map(escaped, row) for row in rows)


def with_mark(text: str) -> bytes:
    """Returns CSV as UTF-8. Excel needs a byte-order mark to read any letter beyond ASCII."""
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def frame_as_csv(rows: "pl.DataFrame") -> bytes:
    """Returns a frame as a CSV file, with its text made safe as by `write_csv`."""
    import polars as pl

    for name in rows.select(pl.col(pl.String)).columns:
        values = rows[name].drop_nulls().unique()
        if unsafe := {text: escaped(text) for text in values if escaped(text) != text}:
            rows = rows.with_columns(pl.col(name).replace(unsafe))
    return with_mark(rows.write_csv())


class Sheet(NamedTuple):
    name: str
    headings: Sequence[str]
    rows: Iterable[Sequence[Any]]


def _is_excel_number(value: Any) -> bool:
    """Returns whether the value is a number that a cell holds without losing digits."""
    if isinstance(value, float):
        return math.isfinite(value)
    if isinstance(value, int | decimal.Decimal):
        return -_EXACT_IN_EXCEL < value < _EXACT_IN_EXCEL
    return False


def _fill(sheet: Any, date_format: Any, rows: Iterable[Sequence[Any]]) -> None:
    for line, row in enumerate(rows):
        if line == _SHEET_ROWS:
            raise WarehouseError(f"{sheet.name} has more rows than a sheet holds. Use CSV.")
        for column, value in enumerate(row):
            if isinstance(value, bool):
                sheet.write_boolean(line, column, value)
            elif _is_excel_number(value):
                sheet.write_number(line, column, value)
            elif type(value) is datetime.date and value.year > 1900:
                sheet.write_datetime(line, column, value, date_format)
            elif value is not None:
                truncated = sheet.write_string(line, column, str(value))
                if truncated:
                    raise WarehouseError(
                        f"Row {line} has a value of over {_CELL_CHARACTERS:,} characters. Use CSV."
                    )


def write_xlsx(path: Path, sheets: Iterable[Sheet], made: datetime.datetime | None = None) -> None:
    """Writes a workbook. Text goes in text cells unchanged, so that 007 and 41E9 stay text."""
    import xlsxwriter

    with replacing(path) as draft, xlsxwriter.Workbook(draft, {"constant_memory": True}) as book:
        if made:
            book.set_properties({"created": made.astimezone(datetime.UTC)})
        date_format = book.add_format({"num_format": "yyyy-mm-dd"})
        for name, headings, rows in sheets:
            sheet = book.add_worksheet(name)
            sheet.set_column(0, len(headings) - 1, 14)
            sheet.freeze_panes(1, 0)
            _fill(sheet, date_format, itertools.chain([headings], rows))
