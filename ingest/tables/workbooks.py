"""Excel workbooks. A cell's row is its row in the sheet."""

import datetime
import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any
from xml.etree.ElementTree import ParseError

import polars as pl
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum

from ingest.files import limits
from ingest.files.unpacking import ARCHIVE_ERRORS, too_large_unpacked
from ingest.tables import headings
from ingest.tables.header_rows import Merge, whole_header
from ingest.tables.sheet import Cells, Sheet, number_text
from ingest.tables.workbook_errors import column_number, unreadable_cells
from warehouse.errors import DataError


def _extent(sheet: IO[bytes]) -> tuple[int, int]:
    """The last row and column that a sheet's XML names. Its own statement of them may be wrong."""
    rows, letters, tail = 0, b"", b""
    while block := sheet.read(1 << 22):
        text, tail = tail + block, block[-64:]
        columns = set(re.findall(rb"""\sr=["']([A-Za-z]{1,7})[0-9]""", text))
        numbers = set(re.findall(rb"""\sr=["'][A-Za-z]{0,7}([0-9]{1,12})["']""", text))
        letters = max([letters, *map(bytes.upper, columns)], key=lambda name: (len(name), name))
        rows = max([rows, *map(int, numbers)])
    return rows, column_number(letters.decode())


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


def _merges(sheet: CalamineSheet) -> list[Merge]:
    return [Merge(*start, *end) for start, end in sheet.merged_cell_ranges or ()]


def _header(name: str, sheet: CalamineSheet, expected: Sequence[str]) -> headings.Header | None:
    start = [list(map(_text, row)) for row in sheet.to_python(False, 2 * headings.WITHIN_ROWS)]
    candidates = headings.candidates(enumerate(start[: headings.WITHIN_ROWS], 1), expected)
    if not candidates:
        return None
    header = headings.likeliest(name, candidates)
    header, last = whole_header(header, start, header.line - 1, expected, _merges(sheet))
    return header._replace(line=last + 1)


def _chosen_sheet(
    name: str, book: CalamineWorkbook, chosen: str | None, expected: Sequence[str]
) -> tuple[headings.Header, CalamineSheet]:
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    listed = ", ".join(f'"{sheet}"' for sheet in names)
    if chosen is not None:
        names = [sheet for sheet in names if headings.key(sheet) == headings.key(chosen)]
        if not names:
            raise DataError(f'{name} has no sheet "{chosen}"; it has {listed}')
    each = {sheet: _header(name, book.get_sheet_by_name(sheet), expected) for sheet in names}
    found = {sheet: header for sheet, header in each.items() if header}
    complete = [sheet for sheet, header in found.items() if header.complete]
    across = [sheet for sheet, header in found.items() if headings.has_years_across(header)]
    if len(rivals := complete or across) > 1:
        listed = ", ".join(f'"{sheet}"' for sheet in rivals)
        raise DataError(f"{name} has the table in sheets {listed}. Set sheet to one.")
    header = headings.likeliest(name, list(found.values()))
    sheet = next(sheet for sheet in found if found[sheet] is header)
    return header, book.get_sheet_by_name(sheet)


def _put(rows: list[list[Any]], cells: dict[tuple[int, int], str]) -> None:
    for (row, index), text in cells.items():
        rows += [[] for _ in range(row + 1 - len(rows))]
        rows[row] += [""] * (index + 1 - len(rows[row]))
        rows[row][index] = text


def _fill_merged(rows: dict[int, list[Any]], merges: Sequence[Merge]) -> dict[int, list[int]]:
    """Gives each row the value of a cell that is merged down it. Returns those rows by column."""
    filled: dict[int, list[int]] = {}
    last = max(rows, default=0)
    for top, left, bottom, _ in merges:
        if left < len(first := rows.get(top + 1, [])):
            for line in range(top + 2, min(bottom + 1, last) + 1):
                if left < len(rows.get(line, [])) and rows[line][left] == "" != first[left]:
                    rows[line][left] = first[left]
                    filled.setdefault(left, []).extend([top + 1, line])
    return filled


def read(name: str, path: Path, sheet: str | None, expected: Sequence[str]) -> Sheet:
    """Returns the cells of the named sheet, or else of the one that has the expected headings."""
    try:
        _require_limits(name, path)
        with path.open("rb") as file:
            book = CalamineWorkbook.from_filelike(file)
            header, chosen = _chosen_sheet(name, book, sheet, expected)
        every_row: list[list[Any]] = chosen.to_python(skip_empty_area=False)
        with zipfile.ZipFile(path) as archive:
            _put(every_row, unreadable_cells(archive, chosen.name))
    except (CalamineError, ParseError, KeyError, ValueError, *ARCHIVE_ERRORS) as error:
        raise DataError(f"{name} cannot be read as a workbook: {error}") from error
    rows = {
        line: cells
        for line, cells in enumerate(every_row, 1)
        if line > header.line and any(not isinstance(c, str) or c.strip() for c in cells)
    }
    merged = _fill_merged(rows, _merges(chosen))

    def column(index: int) -> Cells:
        cells = [row[index] if index < len(row) else "" for row in rows.values()]
        number = pl.Series([float(c) if _is_number(c) else None for c in cells], dtype=pl.Float64)
        text = pl.Series([None if _is_number(c) else _text(c) for c in cells], dtype=pl.String)
        return Cells(text.fill_null(number_text(number)), number)

    lines, titles = pl.Series(list(rows), dtype=pl.Int64), [(0, chosen.name), *header.titles]
    return Sheet(header.headings, lines, column, paths=header.paths, titles=titles, merged=merged)
