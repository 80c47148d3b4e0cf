"""Excel workbooks. A cell's row is its row in the sheet."""

import datetime
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import polars as pl
from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

from warehouse.errors import DataError
from warehouse.readers import headings, limits
from warehouse.readers.sheet import Cells, Sheet, number_text
from warehouse.readers.unpacking import ARCHIVE_ERRORS, too_large_unpacked


def _extent(sheet: IO[bytes]) -> tuple[int, int]:
    """The last row and column that a sheet's XML names. Its own statement of them may be wrong."""
    rows, letters, tail = 0, b"", b""
    while block := sheet.read(1 << 22):
        text, tail = tail + block, block[-64:]
        columns = set(re.findall(rb"""\sr=["']([A-Za-z]{1,7})[0-9]""", text))
        numbers = set(re.findall(rb"""\sr=["'][A-Za-z]{0,7}([0-9]{1,12})["']""", text))
        letters = max([letters, *map(bytes.upper, columns)], key=lambda name: (len(name), name))
        rows = max([rows, *map(int, numbers)])
    return rows, sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1]))


def _require_limits(name: str, path: Path) -> None:
    if not zipfile.is_zipfile(path):
        raise DataError(f"{name} is an old .xls workbook, or has a password. Save it as .xlsx.")
    most = limits.expanded_bytes(path.stat().st_size, limits.WORKBOOK_BYTES)
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > most:
            raise too_large_unpacked(name, most)
        if not any(member.endswith("workbook.xml") for member in archive.namelist()):
            raise DataError(f"{name} is not an .xlsx workbook. Save it as one.")
        for member in archive.namelist():
            with archive.open(member) as sheet:
                rows, columns = _extent(sheet)
            if rows * columns > limits.WORKBOOK_CELLS:
                raise DataError(
                    f"{name} has a sheet of {rows:,} rows by {columns:,} columns, over the limit "
                    f"of {limits.WORKBOOK_CELLS:,} cells. Is there a stray cell far from the table?"
                )


def _is_number(cell: Any) -> bool:
    return type(cell) in (int, float)


def _text(cell: Any) -> str:
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    return repr(cell).removesuffix(".0") if _is_number(cell) else str(cell)


def _chosen_rows(
    name: str, book: CalamineWorkbook, chosen: str | None, expected: Sequence[str]
) -> tuple[headings.Header, list[list[Any]]]:
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    listed = ", ".join(f'"{sheet}"' for sheet in names)
    if chosen is not None:
        names = [sheet for sheet in names if headings.key(sheet) == headings.key(chosen)]
        if not names:
            raise DataError(f'{name} has no sheet "{chosen}"; it has {listed}')
    found = {}
    for sheet in names:
        start = book.get_sheet_by_name(sheet).to_python(False, nrows=headings.WITHIN_ROWS)
        rows = ((line, list(map(_text, cells))) for line, cells in enumerate(start, 1))
        if candidates := headings.candidates(rows, expected):
            found[sheet] = headings.likeliest(name, candidates)
    if len(complete := [f'"{sheet}"' for sheet, header in found.items() if header.complete]) > 1:
        raise DataError(f"{name} has the table in sheets {', '.join(complete)}. Set sheet to one.")
    header = headings.likeliest(name, list(found.values()))
    sheet = next(sheet for sheet in found if found[sheet] is header)
    return header, book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)


def read(name: str, path: Path, sheet: str | None, expected: Sequence[str]) -> Sheet:
    try:
        _require_limits(name, path)
        with path.open("rb") as file:
            header, every_row = _chosen_rows(
                name, CalamineWorkbook.from_filelike(file), sheet, expected
            )
    except (CalamineError, *ARCHIVE_ERRORS) as error:
        raise DataError(f"{name} cannot be read as a workbook: {error}") from error
    rows = {
        line: cells
        for line, cells in enumerate(every_row, 1)
        if line > header.line and any(not isinstance(c, str) or c.strip() for c in cells)
    }

    def column(place: int) -> Cells:
        cells = [row[place] for row in rows.values()]
        number = pl.Series([float(c) if _is_number(c) else None for c in cells], dtype=pl.Float64)
        text = pl.Series([None if _is_number(c) else _text(c) for c in cells], dtype=pl.String)
        return Cells(text.fill_null(number_text(number)), number)

    return Sheet(header.headings, pl.Series(list(rows), dtype=pl.Int64), column)
