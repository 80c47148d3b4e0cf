"""The one reader of delimited text: finds the header, and gives cells as text or numbers."""

import codecs
import csv
import difflib
import io
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from warehouse.errors import DataError
from warehouse.readers import numbers
from warehouse.readers.settings import TableSettings
from warehouse.received import SourceFile

MAX_BYTES = 50_000_000
_HEADER_WITHIN_ROWS = 50
_MISSING = {"", "na", "n/a", "nan", "null", "#n/a", "-"}
_TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|sum)\b.*|all( fleets| seasons)?|合計|総計|總計|总计|合计|計"
)
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNDECODED = re.compile("[\udc80-\udcff]")
_SET_ENCODING = 'Set encoding, such as "windows-1252", "shift_jis", "big5" or "gb18030".'


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(label.casefold()))


def _tidy(cell: str) -> str:
    return " ".join(
        unicodedata.normalize("NFC", cell.replace("\u200b", "").replace("\ufeff", "")).split()
    )


def _key(heading: str) -> str:
    return re.sub(r"[ _]+", " ", unicodedata.normalize("NFKC", _tidy(heading)).casefold())


def _decode(file: SourceFile, encoding: str | None) -> str:
    """Bytes that are not UTF-8 are kept as they are: they matter only in a cell that is used."""
    if file.path.stat().st_size > MAX_BYTES:
        raise DataError(
            f"{file.name} is larger than the {MAX_BYTES // 10**6} MB that a series may be"
        )
    raw = file.path.read_bytes()
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"PAR1")):
        raise DataError(f"{file.name} is a workbook, an archive or Parquet. Save it as CSV.")
    encoding = next((e for mark, e in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), encoding)
    try:
        text = raw.decode(encoding) if encoding else raw.decode(errors="surrogateescape")
    except UnicodeError as error:
        raise DataError(f"{file.name} is not valid {encoding}: {error}") from error
    text = text.rstrip("\x1a")
    if "\0" in text:
        raise DataError(
            f'{file.name} is not text, or is UTF-16 unmarked: set encoding = "utf-16-le"'
        )
    return text


def _swallows_rows(cells: list[str], delimiter: str) -> bool:
    """Whether a quoted cell runs on over what look like further rows."""
    later_lines = (line for cell in cells for line in cell.splitlines()[1:])
    return any(line.count(delimiter) >= max(len(cells) - 1, 1) for line in later_lines)


def _split(name: str, text: str, delimiter: str, header_line: float = math.inf) -> list[Row]:
    """The rows that are not blank. Quoting is checked below `header_line`."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    try:
        for cells in reader:
            if line > header_line and _swallows_rows(cells, delimiter):
                raise csv.Error("a cell runs on over the rows below")
            if any(tidied := [_tidy(cell) for cell in cells]):
                rows.append(Row(line, tidied))
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"{name}, row {line}: {error}. Is a quote left open?") from error
    return rows


class Table:
    """A file's rows below the first row that holds all the required headings."""

    def __init__(self, file: SourceFile, settings: TableSettings, required: Sequence[str]) -> None:
        self.name, self._settings = file.name, settings
        text, wanted = _decode(file, settings.encoding), {_key(heading) for heading in required}
        start = "".join(text.splitlines(keepends=True)[:_HEADER_WITHIN_ROWS])
        candidates = [
            (
                len(wanted & {_key(cell) for cell in row.cells}),
                sum(map(bool, row.cells)),
                delimiter,
                row,
            )
            for delimiter in ",;\t|"
            for row in _split(self.name, start, delimiter)
        ]
        if not candidates:
            raise DataError(f"{self.name} is empty")
        complete = [candidate for candidate in candidates if candidate[0] == len(wanted)]
        *_, self._delimiter, header = (
            complete[0] if complete else max(candidates, key=lambda c: c[:2])
        )
        self.headings = header.cells
        self._columns: dict[str, int] = {}
        for heading in required:
            self._column(heading)
        self.rows = [
            row
            for row in _split(self.name, text, self._delimiter, header.line)
            if row.line > header.line
        ]
        self.totals = [self.rows.pop()] if self.rows and self._is_totals(self.rows[-1]) else []
        if not self.rows:
            raise DataError(f"{self.name} has a header but no rows")
        self._check_widths()

    @staticmethod
    def _is_totals(row: Row) -> bool:
        """A row that starts with "Total" and has no year: "Total,2020,5" is a fleet's row."""
        label, *rest = (cell for cell in row.cells if cell)
        return is_total(label) and not (rest and re.fullmatch(r"(19|20)\d\d", rest[0]) and rest[1:])

    def _check_widths(self) -> None:
        width = max(place for place, heading in enumerate(self.headings) if heading) + 1
        for row in self.rows:
            if any(row.cells[width:]):
                raise DataError(
                    f"{self.name}, row {row.line}: it has more cells than the header's {width}. "
                    f'Is there an unquoted "{self._delimiter}" inside a value?'
                )

    def has(self, heading: str) -> bool:
        return _key(heading) in map(_key, self.headings)

    def _column(self, heading: str) -> int:
        if heading not in self._columns:
            places = [i for i, other in enumerate(self.headings) if _key(other) == _key(heading)]
            if len(places) > 1:
                raise DataError(f'{self.name} has {len(places)} columns called "{heading}"')
            if not places:
                raise DataError(self._no_column(heading))
            self._columns[heading] = places[0]
        return self._columns[heading]

    def _no_column(self, heading: str) -> str:
        if any(map(_UNDECODED.search, self.headings)):
            return f'{self.name} has no column "{heading}", and is not UTF-8. {_SET_ENCODING}'
        nearest = difflib.get_close_matches(heading, self.headings, 1, 0.5)
        return (
            f'{self.name} has no column "{heading}". '
            + (f'Did you mean "{nearest[0]}"? ' if nearest else "")
            + f"Its columns are {', '.join(self.headings[:40])}; name them under columns."
        )

    def fault(self, row: Row, cause: str) -> DataError:
        return DataError(f"{self.name}, row {row.line}: {cause}")

    def label(self, row: Row, heading: str | None) -> str | None:
        """Text, except that the 1.0 which some programs write for season 1 is 1."""
        cell = self.text(row, heading)
        return cell and re.sub(r"^([0-9]+)\.0$", r"\1", cell)

    def text(self, row: Row, heading: str | None) -> str | None:
        if heading is None:
            return None
        place = self._column(heading)
        cell = row.cells[place] if place < len(row.cells) else ""
        if _UNDECODED.search(cell):
            raise self.fault(row, f"{heading} is not UTF-8. {_SET_ENCODING}")
        return cell or None

    @cached_property
    def _decimal(self) -> str | None:
        if self._settings.decimal:
            return self._settings.decimal
        shown = numbers.decimal_marks_shown(cell for row in self.rows for cell in row.cells)
        return shown.pop() if len(shown) == 1 else None

    def number(self, row: Row, heading: str | None) -> float | None:
        cell = self.text(row, heading)
        if cell is None or cell.casefold() in _MISSING or cell in self._settings.missing:
            return None
        # In a comma-separated file a point is a decimal point, unless the file shows otherwise.
        plain = "." if self._delimiter == "," and "," not in cell else ".,"
        readings = {numbers.parse(cell, mark) for mark in self._decimal or plain} - {None}
        if not readings:
            raise self.fault(
                row,
                f'{heading} is "{cell}", not a number. If that means no value, list it '
                "under missing.",
            )
        if len(readings) > 1:
            raise self.fault(
                row,
                f'{heading} is "{cell}", which reads two ways. Set decimal = "." or decimal = ",".',
            )
        value = readings.pop()
        codes = [numbers.parse(str(code), ".") for code in self._settings.missing]
        return None if value in codes else value

    def year(self, row: Row, heading: str) -> int:
        cell = numbers.narrow(self.text(row, heading) or "")
        if not (match := re.fullmatch(r"(-?[0-9]{1,4})([.,]0{1,2})?", cell)):
            raise self.fault(row, f'{heading} is "{cell}", not a year')
        return int(match[1])
