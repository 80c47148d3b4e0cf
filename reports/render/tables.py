"""Each table as it is printed: in a CSV file, and on a sheet of one workbook."""

import csv
import datetime
import io
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from reports import exports
from reports.content.elements import Table
from reports.render.layout import numeric_columns, printable

_NUMBER = re.compile(r"([+-]?)(0|[1-9]\d{0,2}(?:,\d{3})*|[1-9]\d*)(?:\.(\d+))?(%?)")
_LONGEST_SHEET_NAME, _LONGEST_CELL = 31, 32_000
_NO_TIME = datetime.datetime(2000, 1, 1)  # so that the same tables give the same file


class Listed(NamedTuple):
    stock: str
    path: str  # of its CSV file
    table: Table


def as_csv(table: Table) -> bytes:
    """Returns a table as CSV. Numbers lose their thousands' commas, so that programs read them."""
    numeric = numeric_columns(table)

    def written(cell: str, is_numeric: bool) -> str:
        if is_numeric and _NUMBER.fullmatch(cell):
            return cell.replace(",", "")
        return exports.escaped(cell)

    writer = csv.writer(text := io.StringIO(), lineterminator="\n")
    writer.writerow(map(exports.escaped, table.headings))
    writer.writerows(map(written, row, numeric) for row in table.rows)
    return exports.with_mark(text.getvalue())


def _number_format(printed: re.Match[str]) -> str:
    """Returns the format in which a spreadsheet shows a number as the report does."""
    sign, whole, decimals, percent = printed.groups("")
    digits = ("#,##0" if "," in whole else "0") + (f".{'0' * len(decimals)}" if decimals else "")
    return f"+{digits}{percent};-{digits}{percent}" if sign == "+" else digits + percent


class _Workbook:
    def __init__(self, book: Any) -> None:
        self._book = book
        self._formats: dict[str, Any] = {}
        self.bold = book.add_format({"bold": True})
        self._heading = book.add_format({"bold": True, "bottom": 1, "text_wrap": True})
        self._right = book.add_format({"align": "right"})

    def _cell(self, sheet: Any, place: tuple[int, int], cell: str, is_numeric: bool) -> None:
        if is_numeric and (printed := _NUMBER.fullmatch(cell)) and len(cell) < 16:
            code = _number_format(printed)
            if code not in self._formats:
                self._formats[code] = self._book.add_format({"num_format": code})
            value = float(cell.replace(",", "").rstrip("%")) / (100 if printed[4] else 1)
            sheet.write_number(*place, value, self._formats[code])
        elif cell:
            style = self._right if is_numeric else None
            sheet.write_string(*place, printable(cell)[:_LONGEST_CELL], style)

    def add(self, name: str, table: Table) -> Any:
        """Returns a new sheet with a table under its caption."""
        sheet, numeric = self._book.add_worksheet(name), numeric_columns(table)
        sheet.write_string(0, 0, printable(table.caption), self.bold)
        for column, heading in enumerate(table.headings):
            sheet.write_string(2, column, printable(heading), self._heading)
            longest = max((len(row[column]) for row in table.rows), default=0)
            sheet.set_column(column, column, min(max(longest + 2, 13), 60))
        for line, row in enumerate(table.rows, 3):
            for column, cell in enumerate(row):
                self._cell(sheet, (line, column), cell, numeric[column])
        sheet.freeze_panes(3, 0)
        return sheet


def as_workbook(tables: Sequence[Listed], standing: str) -> bytes:
    """Returns a workbook whose first sheet lists the others. Text never goes in as a formula."""
    import xlsxwriter

    names: dict[str, Listed] = {}
    for count, one in enumerate(tables, 1):
        name = one.table.name
        if len(name) > _LONGEST_SHEET_NAME or name.casefold() in map(str.casefold, names):
            name = f"{name[: _LONGEST_SHEET_NAME - 1 - len(str(count))]}~{count}"
        names[name] = one
    rows = [[name, one.stock, one.path, one.table.caption] for name, one in names.items()]
    with xlsxwriter.Workbook(buffer := io.BytesIO(), {"in_memory": True}) as book:
        book.set_properties({"created": _NO_TIME})
        writer = _Workbook(book)
        contents = writer.add(
            "Contents", Table("", standing, ["Sheet", "Stock", "File", "Caption"], rows)
        )
        for line, (name, one) in enumerate(names.items(), 3):
            writer.add(name, one.table)
            contents.write_url(line, 0, f"internal:'{name}'!A1", string=name)
    return buffer.getvalue()
