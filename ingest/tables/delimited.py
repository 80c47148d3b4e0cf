"""Delimited text, in pieces: by Polars where a line is a row, and by Python's csv elsewhere."""

import contextlib
import csv
import io
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import polars as pl

from ingest.files import limits
from ingest.files.unpacking import Spool
from ingest.progress import Progress
from ingest.tables import encodings, headings, lowestoft
from ingest.tables.header_rows import whole_header
from ingest.tables.headings import Header
from ingest.tables.sheet import FAULTS, Cells, Sheet
from warehouse.errors import DataError

TOO_WIDE = "it has more cells than the header's"
CUT_OFF = "the file ends in the middle of it. Was the file cut short? If not, end the line."
_DELIMITERS = ",;\t|"
# Columns aligned by spaces. Headings may have single spaces in them if wider gaps part them.
_GAPS = (r"[ \t]+", r"[ \t]{2,}|\t")
_TOO_NARROW = (
    "it has fewer cells than the header, and spaces do not show which is blank. Write NA there."
)
_ROWS_HELD_IN_MEMORY = 20_000
_END = "\0"  # which no text holds

csv.field_size_limit(limits.LINE_BYTES)


def _records(lines: Sequence[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each record, with the count of lines before it."""
    reader, before = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 0
    for cells in reader:
        yield before, cells
        before = reader.line_num


def _with_tabs(line: str, gap: str) -> str:
    """A line of aligned columns. A footnote stays one cell."""
    if re.match(r"\s*[*#†※]+\s*[^\W\d]|\s*[^\W\d]+:\s", line):
        return " ".join(line.split()) + "\n"
    return re.sub(rf'("[^"\n]*")|{gap}', lambda found: found[1] or "\t", line.strip()) + "\n"


def _candidates(
    lines: Sequence[str], delimiter: str, expected: Sequence[str]
) -> Iterator[tuple[Header, int]]:
    """Each with the count of lines up to its end."""
    for first in range(min(len(lines), headings.WITHIN_ROWS)):
        try:  # Each line afresh, as a title may leave a quote open.
            _, cells = next(_records(lines[first:], delimiter))
        except csv.Error:
            continue
        end = first + 1 + sum(cell.count("\n") for cell in cells)
        rows = [(first + 1, cells[: limits.COLUMNS * 50])]
        yield from ((header, end) for header in headings.candidates(rows, expected))


def _aligned(lines: list[str], expected: Sequence[str]) -> tuple[Header, int, str] | None:
    """A header of columns aligned by spaces, with its end and gap, if the rows below fit it."""
    for gap in _GAPS:
        tabbed = [_with_tabs(line.lstrip("#"), gap) for line in lines]
        for header, end in _candidates(tabbed, "\t", expected):
            widths = [line.count("\t") + 1 for line in tabbed[end:] if "\t" in line]
            fits = 2 * widths.count(len(header.headings)) >= max(len(widths), 1)
            if fits and (header.found or headings.has_common_heading(header)):
                return header, end, gap
    return None


class _Layout(NamedTuple):
    header: Header
    delimiter: str
    end: int  # the count of lines up to the header's end
    gap: str  # what stands for the delimiter, between aligned columns


def _find_header(name: str, start: bytes, expected: Sequence[str]) -> _Layout:
    lines = [one.decode() for one in itertools.islice(io.BytesIO(start), 2 * headings.WITHIN_ROWS)]
    found = [
        _Layout(header, delimiter, end, "")
        for delimiter in _DELIMITERS
        for header, end in _candidates(lines, delimiter, expected)
    ]
    header = headings.likeliest(name, [layout.header for layout in found])
    _, delimiter, end, gap = next(layout for layout in found if layout.header is header)
    is_unclear = sum(map(bool, header.headings)) < 2 or (expected and not header.found)
    if is_unclear and (aligned := _aligned(lines, expected)):
        (header, end, gap), delimiter = aligned, "\t"
    titles = [line.strip().strip(f'"{delimiter}') for line in lines[: header.line - 1]]
    lines = [_with_tabs(line, gap) for line in lines] if gap else lines
    rows, ends = [], []
    with contextlib.suppress(csv.Error):
        rows = [next(_records([line], delimiter))[1] for line in lines[: header.line - 1]]
        rows, ends = [*rows, header.headings], [*range(1, header.line)]
        for before, cells in _records(lines[end:], delimiter):
            rows.append(cells)
            ends.append(end + before)
    if len(rows) < header.line:
        return _Layout(header, delimiter, end, gap)
    header, last = whole_header(header, rows, header.line - 1, expected)
    headings.require_few_columns(name, len(header.headings))
    header = header._replace(titles=[(line, titles[line - 1]) for line, _ in header.titles])
    return _Layout(header, delimiter, [*ends, end][last], gap)


class _Parser:
    """Turns pieces of text into frames of `line`, `fault` and a column of text for each heading."""

    def __init__(self, name: str, layout: _Layout) -> None:
        header, delimiter, self._lines_read, self._gap = layout
        self._name, self._delimiter = name, delimiter
        self._named = max(index for index, heading in enumerate(header.headings) if heading) + 1
        self._schema = {str(index): pl.String for index in range(len(header.headings))}
        self._unfinished = b""
        mark = re.escape(delimiter) if delimiter != "\t" else r"\t"
        cell = rf'(?:"(?:[^"\n]|"")*"|[^"\n{mark}]*)'
        self._plainly_quoted = rf"^(?:{cell}(?:{mark}{cell})*\n)*$"

    def parse(self, piece: bytes) -> pl.DataFrame:
        if self._gap:
            lines = piece.decode().split("\n")[:-1]
            piece = "".join(_with_tabs(line, self._gap) for line in lines).encode()
        piece, self._unfinished = self._unfinished + piece, b""
        frame = None if self._gap else self._quickly(piece)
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
        beyond = (frame[:, index].null_count() for index in range(self._named, frame.width))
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
        if self._gap:
            too_wide = f"{TOO_WIDE} {self._named}. Is there a space inside a value?"
        try:
            for before, cells in _records([*lines, _END], self._delimiter):
                if cells and cells[-1].endswith(_END):
                    self._unfinished = "".join(lines[before:]).encode()
                    break
                if self._swallows_rows(cells):
                    raise self._open_quote(self._lines_read + before + 1)
                numbers.append(self._lines_read + before + 1)
                faults.append(too_wide if "".join(cells[self._named :]).strip() else None)
                if self._gap and 1 < len(cells) < self._named:
                    faults[-1] = _TOO_NARROW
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
    """Returns the cells below the header of a text file, whose delimiter and encoding it finds."""
    encoding = encodings.detect(name, path, declared_encoding, expected)
    pieces = encodings.pieces(name, path, encoding)
    start = b""
    while start.count(b"\n") < 2 * headings.WITHIN_ROWS and (piece := next(pieces, None)):
        start += piece
    if lowestoft.is_lowestoft(start):
        return lowestoft.read(name, b"".join([start, *pieces]).decode())
    header, delimiter, end, _ = layout = _find_header(name, start, expected)
    parser = _Parser(name, layout)
    parts: list[pl.DataFrame | Path] = []
    lines, faults, count, tail = [], [], 0, b""
    for piece in itertools.chain([start.split(b"\n", end)[-1]], pieces):
        frame = parser.parse(piece)
        tail = b"\n".join((tail + piece[-2 * limits.LINE_BYTES :]).rsplit(b"\n", 3)[-3:])
        lines.append(frame["line"])
        faults.append(frame.select("fault").with_row_index("row", count).drop_nulls())
        frame, count = frame.drop("line", "fault"), count + frame.height
        if frame.height > _ROWS_HELD_IN_MEMORY:
            frame.write_ipc(spilled := spool.new_path(), compat_level=pl.CompatLevel.oldest())
            parts.append(spilled)
        else:
            parts.append(frame)
        progress(f"{name}: {count:,} rows read")
    parser.finish()
    if tail.count(b"\n") == 2 and _is_cut_off(path, tail, delimiter):
        faults.append(pl.DataFrame({"row": [count - 1], "fault": [CUT_OFF]}, FAULTS))

    def column(index: int, _kept_alive: Spool = spool) -> Cells:
        loaded = (pl.read_ipc(p, columns=[str(index)]) if isinstance(p, Path) else p for p in parts)
        return Cells(pl.concat(frame[str(index)] for frame in loaded))

    return Sheet(
        headings=header.headings,
        lines=pl.concat(lines),
        column=column,
        delimiter=delimiter,
        faults=pl.concat(faults).cast(pl.Schema(FAULTS)),
        note=encoding.note,
        encoding_warning=encoding.warning,
        paths=header.paths,
        titles=header.titles,
    )
