"""Delimited text, in pieces: by Polars where a line is a row, and by Python's csv elsewhere."""

import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import polars as pl

from warehouse.errors import DataError
from warehouse.progress import Progress
from warehouse.readers import encodings, headings, limits
from warehouse.readers.headings import Header
from warehouse.readers.sheet import FAULTS, Cells, Sheet
from warehouse.readers.unpacking import Spool

TOO_WIDE = "it has more cells than the header's"
CUT_OFF = "the file ends in the middle of it. Was the file cut short? If not, end the line."
_DELIMITERS = ",;\t|"
_ROWS_HELD_IN_MEMORY = 20_000
_END = "\0"  # which no text holds

csv.field_size_limit(limits.LINE_BYTES)


def _records(lines: Sequence[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each record, with the count of lines before it."""
    reader, before = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    for cells in reader:
        yield before, cells
        before = reader.line_num


def _find_header(name: str, start: bytes, expected: Sequence[str]) -> tuple[Header, str, int]:
    """The header, the delimiter, and the count of lines up to the header's end."""
    lines = [line.decode() for line in itertools.islice(io.BytesIO(start), headings.WITHIN_ROWS)]
    found = []
    for delimiter in _DELIMITERS:
        for first in range(len(lines)):  # Each line afresh, as a title may leave a quote open.
            try:
                _, cells = next(_records(lines[first:], delimiter))
            except csv.Error:
                continue
            end = first + 1 + sum(cell.count("\n") for cell in cells)
            rows = [(first + 1, cells[: limits.COLUMNS * 50])]
            found += [(header, delimiter, end) for header in headings.candidates(rows, expected)]
    header = headings.likeliest(name, [header for header, *_ in found])
    return next(entry for entry in found if entry[0] is header)


class _Parser:
    """Turns pieces of text into frames of `line`, `fault` and a column of text for each heading."""

    def __init__(self, name: str, header: Header, delimiter: str, lines_read: int) -> None:
        self._name, self._delimiter, self._lines_read = name, delimiter, lines_read
        self._named = max(place for place, heading in enumerate(header.headings) if heading) + 1
        self._schema = {str(place): pl.String for place in range(len(header.headings))}
        self._unfinished = b""
        mark = re.escape(delimiter) if delimiter != "\t" else r"\t"
        cell = rf'(?:"(?:[^"\n]|"")*"|[^"\n{mark}]*)'
        self._plainly_quoted = rf"^(?:{cell}(?:{mark}{cell})*\n)*$"

    def parse(self, piece: bytes) -> pl.DataFrame:
        piece, self._unfinished = self._unfinished + piece, b""
        frame = self._quickly(piece)
        frame = self._carefully(piece) if frame is None else frame
        blank = [pl.col(name).fill_null("").str.strip_chars() == "" for name in self._schema]
        if frame.select(blank[0].any()).item():
            frame = frame.filter(~pl.all_horizontal(*blank, pl.col("fault").is_null()))
        return frame

    def finish(self) -> None:
        if self._unfinished:
            raise self._open_quote(self._lines_read + 1)

    def _open_quote(self, line: int) -> DataError:
        return DataError(
            f"{self._name}, row {line}: a cell runs on over the rows below. Is a quote left open?"
        )

    def _quickly(self, piece: bytes) -> pl.DataFrame | None:
        if b'"' in piece and not pl.Series([piece.decode()]).str.contains(self._plainly_quoted)[0]:
            return None
        header = self._delimiter.join(self._schema).encode() + b"\n"
        try:
            frame = pl.read_csv(header + piece, separator=self._delimiter, schema=self._schema)
        except pl.exceptions.PolarsError:
            return None
        beyond = (frame[:, place].null_count() for place in range(self._named, frame.width))
        if frame.height != piece.count(b"\n") or any(nulls < frame.height for nulls in beyond):
            return None
        first, self._lines_read = self._lines_read + 1, self._lines_read + frame.height
        return frame.with_columns(
            line=pl.int_range(first, first + frame.height), fault=pl.lit(None, pl.String)
        )

    def _carefully(self, piece: bytes) -> pl.DataFrame:
        lines, width = list(io.StringIO(piece.decode(), newline="\n")), len(self._schema)
        rows, numbers, faults, before = [], [], [], 0
        too_wide = (
            f'{TOO_WIDE} {self._named}. Is there an unquoted "{self._delimiter}" inside a value?'
        )
        try:
            for before, cells in _records([*lines, _END], self._delimiter):
                if cells and cells[-1].endswith(_END):
                    self._unfinished = "".join(lines[before:]).encode()
                    break
                if self._swallows_rows(cells):
                    raise self._open_quote(self._lines_read + before + 1)
                numbers.append(self._lines_read + before + 1)
                faults.append(too_wide if "".join(cells[self._named :]).strip() else None)
                rows.append(cells[:width] + [""] * (width - len(cells)))
        except csv.Error as error:
            raise self._open_quote(self._lines_read + before + 1) from error
        self._lines_read += before
        return pl.DataFrame(rows, self._schema, orient="row").with_columns(
            line=pl.Series(numbers, dtype=pl.Int64), fault=pl.Series(faults, dtype=pl.String)
        )

    def _swallows_rows(self, cells: list[str]) -> bool:
        """Whether a quoted cell runs on over what look like further rows."""
        later = (line for cell in cells if "\n" in cell for line in cell.split("\n")[1:])
        return any(line.count(self._delimiter) >= max(self._named - 1, 1) for line in later)


def _is_cut_off(path: Path, tail: bytes, delimiter: str) -> bool:
    """Whether the last line has no end, and fewer cells than the line above."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 8, 0))
        if file.read().rstrip(b"\0\x1a").endswith((b"\n", b"\r")):
            return False
    lines = tail.decode().split("\n")[:2]
    above, last = (next(csv.reader([line], delimiter=delimiter)) for line in lines)
    return bool("".join(last).strip()) and len(last) < len(above)


def read(
    name: str,
    path: Path,
    declared_encoding: str | None,
    expected: Sequence[str],
    spool: Spool,
    progress: Progress,
) -> Sheet:
    encoding = encodings.detect(name, path, declared_encoding, expected)
    pieces = encodings.pieces(name, path, encoding)
    start = b""
    while start.count(b"\n") < headings.WITHIN_ROWS and (piece := next(pieces, None)):
        start += piece
    header, delimiter, end = _find_header(name, start, expected)
    parser = _Parser(name, header, delimiter, end)
    parts: list[pl.DataFrame | Path] = []
    lines, faults, count, tail = [], [], 0, b""
    for piece in itertools.chain([start.split(b"\n", end)[-1]], pieces):
        frame = parser.parse(piece)
        tail = b"\n".join((tail + piece[-2 * limits.LINE_BYTES :]).rsplit(b"\n", 3)[-3:])
        lines.append(frame["line"])
        faults.append(frame.select("fault").with_row_index("place", count).drop_nulls())
        frame, count = frame.drop("line", "fault"), count + frame.height
        if frame.height > _ROWS_HELD_IN_MEMORY:
            frame.write_ipc(spilled := spool.new_path(), compat_level=pl.CompatLevel.oldest())
            parts.append(spilled)
        else:
            parts.append(frame)
        progress(f"{name}: {count:,} rows read")
    parser.finish()
    if tail.count(b"\n") == 2 and _is_cut_off(path, tail, delimiter):
        faults.append(pl.DataFrame({"place": [count - 1], "fault": [CUT_OFF]}, FAULTS))

    def column(place: int, _kept_alive: Spool = spool) -> Cells:
        loaded = (pl.read_ipc(p, columns=[str(place)]) if isinstance(p, Path) else p for p in parts)
        return Cells(pl.concat(frame[str(place)] for frame in loaded))

    return Sheet(
        header.headings,
        pl.concat(lines),
        column,
        delimiter,
        pl.concat(faults).cast(pl.Schema(FAULTS)),
        encoding.note,
        encoding.doubt,
    )
