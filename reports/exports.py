"""Query results for spreadsheets, in which users' text must never run as a formula."""

import csv
import datetime
import decimal
import itertools
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TextIO

from warehouse.errors import WarehouseError
from warehouse.folder import replacing

_RUNS = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r]")
_NUMBER = re.compile(r"[+-][0-9]*\.?[0-9]+([eE][+-]?[0-9]+)?")
_SHEET_ROWS, _CELL_LETTERS = 1_048_576, 32_767
_EXACT_IN_EXCEL = 10**15


def _defused(value: Any) -> Any:
    runs = isinstance(value, str) and _RUNS.match(value) and not _NUMBER.fullmatch(value)
    return f"'{value}" if runs else value


def write_csv(file: TextIO, headings: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Text that a spreadsheet would run gets a leading apostrophe."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_defused, headings))
    writer.writerows(map(_defused, row) for row in rows)


class Sheet(NamedTuple):
    name: str
    headings: Sequence[str]
    rows: Iterable[Sequence[Any]]


def _fill(sheet: Any, day: Any, rows: Iterable[Sequence[Any]]) -> None:
    for line, row in enumerate(rows):
        if line == _SHEET_ROWS:
            raise WarehouseError(f"{sheet.name} has more rows than a sheet holds. Use CSV.")
        for column, value in enumerate(row):
            numeric = isinstance(value, int | float | decimal.Decimal)
            if isinstance(value, bool):
                sheet.write_boolean(line, column, value)
            elif numeric and (
                math.isfinite(value) if isinstance(value, float) else abs(value) < _EXACT_IN_EXCEL
            ):
                sheet.write_number(line, column, value)
            elif type(value) is datetime.date and value.year > 1900:
                sheet.write_datetime(line, column, value, day)
            elif value is not None and sheet.write_string(line, column, str(value)):
                raise WarehouseError(
                    f"Row {line} has a value of over {_CELL_LETTERS:,} characters. Use CSV."
                )


def write_xlsx(path: Path, sheets: Iterable[Sheet], made: datetime.datetime | None = None) -> None:
    """Text goes in text cells, unchanged, so that 007 and 41E9 survive too."""
    import xlsxwriter

    with replacing(path) as draft, xlsxwriter.Workbook(draft, {"constant_memory": True}) as book:
        if made:
            book.set_properties({"created": made.astimezone(datetime.UTC)})
        day = book.add_format({"num_format": "yyyy-mm-dd"})
        for name, headings, rows in sheets:
            sheet = book.add_worksheet(name)
            sheet.set_column(0, len(headings) - 1, 14)
            sheet.freeze_panes(1, 0)
            _fill(sheet, day, itertools.chain([headings], rows))
