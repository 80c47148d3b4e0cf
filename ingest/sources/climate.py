"""Monthly climate indices as NOAA publishes them: a line for each year, or for each month."""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import polars as pl

from ingest.files import limits
from ingest.files.received import SourceFile
from ingest.files.unpacking import Spool, unpacked
from ingest.tables import dates, encodings
from ingest.tables.headings import key
from ingest.tables.months import MONTH_BY_NAME, MONTHS
from ingest.tables.records import ORIGIN, Rows
from ingest.tables.settings import TableSettings, TimeColumns
from ingest.tables.table import MISSING, open_table
from warehouse.errors import DataError

# A minus sign also parts numbers, as -999.9 fills its whole column.
_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_DATA_LINE = re.compile(r"((?:1[6-9]|2[01])[0-9]{2})(?:-?([01][0-9])(?:-[0-3][0-9])?)?([\s,-].*)")
# An index of two or three months belongs to the middle or the later one, as NOAA dates them.
_INITIALS = "djfmamjjasondj"
_MONTH_OF = {_INITIALS[month - 1 : month + 2]: month for month in range(1, 13)} | MONTH_BY_NAME
_DECIMAL_COMMAS = r"[0-9]{4}\*{0,3}(?: +-?[0-9]+(?:,[0-9]+)?)+\s*"
_MONTH_NUMBERS = re.compile(r"\W+".join(f"0?{month}" for month in range(1, 13)))
_YEAR_FIRST = r"(?:1[6-9]|2[01])[0-9]{2}"
_WHOLE_YEAR = ("ann", "annual", "year", "mean", "avg", "ave", "average")
_NINES = [
    sign * float(whole + decimals)
    for sign in (1, -1)
    for whole in ("99", "999", "9999")
    for decimals in ("", ".9", ".99", ".999")
]
_SMALL_NINES = (-9.9, -9.99, -9.999)


@dataclass
class _Block:
    """One table of a file: the text above it, and each line's year, month if given, and cells."""

    above: list[str]
    lines: list[tuple[int, int, int | None, list[str]]] = field(default_factory=list)
    codes: list[float] = field(default_factory=list)


def _text_lines(file: SourceFile, encoding: str | None) -> list[str] | None:
    """None for an ordinary table, with a column of years, as a spreadsheet saves one."""
    spool = Spool(file.scratch)
    path, kind = unpacked(file, spool, limits.SMALL_FILE_BYTES)
    if kind != "text":
        return None
    pieces = encodings.pieces(file.name, path, encodings.detect(file.name, path, encoding))
    text = b"".join(pieces).decode().replace('"', "")
    headed = re.search(r"(?im)^ *year *[,;\t|]|[,;\t|] *year *([,;\t|]|$)", text)
    return None if headed else text.split("\n")


def _from_table(name: str, file: SourceFile, settings: TableSettings) -> Rows:
    """A column for each month; or a column of months, and one for each series."""
    table = open_table(file, settings, ["year"])
    _, aside = table.drop_non_records(dates.read_year(table, "year").is_null())
    when = dates.read_when(table, TimeColumns(date=""))
    rows = when.select("year", source_file=pl.lit(file.name), source_row=table.lines)
    columns: list[tuple[str, pl.Series | int, str]]
    if "month" in when.columns:
        table.refuse(when["month"].is_null(), "no month from 1 to 12 is given")
        others = [h for h in table.headings if h and key(h) not in table.used] or ["value"]
        others = [h for h in others if table.try_numbers(h, marked=True).values.count()] or others
        columns = [(name if len(others) == 1 else _slug(h), when["month"], h) for h in others]
    else:
        months = enumerate(MONTHS, 1)
        columns = [(name, n, table.choose(None, m, m[:4], str(n)) or m[:3]) for n, m in months]
    parts = [
        rows.with_columns(series=pl.lit(series), month=month, value=table.number(heading))
        for series, month, heading in columns
    ]
    table.require_no_faults(may_end_early="month" not in when.columns)
    table.refuse(when["year"].is_null(), "no year is given")
    return Rows(pl.concat(parts).cast({"month": pl.Int32}), aside, table.notes)


def _cells(name: str, number: int, text: str, missing: Collection[str]) -> list[str]:
    """Between commas a blank is a month with no value."""
    if "," in text:
        cells = [cell.strip() for cell in text.removeprefix(",").split(",")]
    else:
        cells = re.sub(r"(?<=[0-9.])-(?=[0-9.])", " -", text).split()
    cells = ["" if cell.lower() in missing else cell.rstrip("*") or cell for cell in cells]
    for cell in cells:
        if not re.fullmatch(rf"{_NUMBER}|", cell):
            raise DataError(
                f'{name}, row {number}: "{cell[:40]}" is not a number. If that means no value, '
                "list it under missing."
            )
    return cells


def _plain(line: str, decimal: str | None) -> str:
    """A line with points and commas as NOAA's have them, and its year first and bare."""
    line = unicodedata.normalize("NFKC", line).replace("\u2212", "-").strip(" ")
    if not re.match(r"[A-Za-z]{0,9}[\s,;]*[0-9]", line):
        return line.strip().rstrip(",;")
    parted = re.search("[;\t|]", line)
    if decimal == "," or (decimal is None and (parted or re.fullmatch(_DECIMAL_COMMAS, line))):
        line = re.sub("(?<=[0-9]),(?=[0-9])", ".", line)
    if parted and not re.search(r"\S +[-0-9]", line):
        line = re.sub("[;\t|]", ",", line.lstrip())
    if whole := re.match(r"[12]\.[0-9]+[eE]\+?0*3\b|[0-9]{4}\.0*(?=[\s,])", line.strip()):
        line = f"{float(whole[0]):.10g}{line.strip()[whole.end() :]}"
    line = re.sub(rf"^\s*({_YEAR_FIRST})[*+#†‡]+", r"\1", line).strip()
    named = re.match(rf"(?:([A-Za-z]+)[\s,]+)?({_YEAR_FIRST})(?(1)\b|[\s,]+([A-Za-z]+))", line)
    if named and (month := _MONTH_OF.get((named[1] or named[3]).lower())):
        rest = line[named.end() :]
        if re.fullmatch(r"(?:[\s,]+[-+.0-9eE]+|[\s,]+NaN?|,)+", rest, re.I):
            return f"{named[2]}-{month:02}{rest}"
    return re.sub(rf"^({_YEAR_FIRST})/(?=[01][0-9]\b)", r"\1-", line)


def _blocks(name: str, lines: Sequence[str], settings: TableSettings) -> list[_Block]:
    blocks, above = [_Block([])], list[str]()
    missing = {*MISSING, *(code.lower() for code in settings.missing if isinstance(code, str))}
    for number, written in enumerate(lines, 1):
        line = _plain(written, settings.decimal)
        match, words = _DATA_LINE.fullmatch(line), re.split(r"[\s,;]+", line)
        numeric = sum(bool(re.fullmatch(_NUMBER, word)) for word in words) > 6
        within = blocks[-1].lines and not above and not blocks[-1].codes
        # A damaged line must not pass for the title of another table.
        short = within and len(words) > 1 and all(re.fullmatch(_NUMBER, w) for w in words[1:])
        if (numeric or (short and re.search("[0-9]", words[0]))) and not match:
            if _MONTH_NUMBERS.search(line) and not within:
                above.append(line)
                continue
            raise DataError(f"{name}, row {number}: it has values, but does not start with a year")
        if match and (numeric or within or not re.search(r"[A-Za-z]{2}", line)):
            if re.fullmatch(r"[0-9]{4}\s+[0-9]{4}", line):  # PSL's first and last year
                continue
            if above or not blocks[-1].lines:
                blocks.append(_Block(above))
                above = []
            month = int(match[2]) if match[2] else None
            cells = _cells(name, number, match[3], missing)
            blocks[-1].lines.append((number, int(match[1]), month, cells))
        elif re.fullmatch(_NUMBER, line):
            blocks[-1].codes.append(float(line))  # PSL states its missing code under the table.
        elif line:
            above.append(line)
    return [block for block in blocks if block.lines]


def _slug(text: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", text.lower()))


def _month_in(cell: str) -> int | None:
    return int(float(cell)) if cell and float(cell) in range(100) else None


def _months_across(name: str, block: _Block, headings: Sequence[str]) -> int:
    """How many of a line's cells are months: twelve, which a year's mean may follow."""
    months = [_MONTH_OF[heading] for heading in headings if heading in _MONTH_OF]
    if len(months) == 12 and months != sorted(months):
        raise DataError(
            f"{name}, row {block.lines[0][0]}: the months above it do not run from January to "
            "December, so their calendar years are in doubt. Give a line to each month."
        )
    return 13 if len(months) == 12 and headings[-1] in _WHOLE_YEAR else 12


def _values(name: str, block: _Block, series: str) -> Iterator[tuple[str, int, int, str, int]]:
    """Series, year, month, cell and line."""
    headings = re.split(r"[\s,;|]+", block.above[-1].lower().lstrip("#% ")) if block.above else []
    by_month = bool({"mon", "month", "mo", "mm", "seas", "season"} & set(headings[:2]))
    names = [
        f"{_slug(before)}_anom" if heading == "anom" else _slug(heading)
        for before, heading in pairwise(headings[1:])
    ]
    if not by_month:
        # With no such header, the lines themselves may show a month and its value.
        by_month = all(len(c) == 2 and _month_in(c[0]) and not m for *_, m, c in block.lines)
        names = [series] if by_month else []
    width = _months_across(name, block, headings)
    for line in block.lines:
        number, year, month, cells = line
        while len(cells) > (len(names) + (month is None) if by_month or month else width):
            if cells[-1] or len(cells) == 1:
                break
            cells = cells[:-1]
        if by_month and month is None and len(cells) > 1 and _month_in(cells[0]) is not None:
            month, cells = _month_in(cells[0]), cells[1:]
        last = line is block.lines[-1] and len(block.lines) > 1
        if by_month and month is not None and len(cells) == len(names):
            yield from ((n, year, month, c, number) for n, c in zip(names, cells, strict=True))
        elif month is not None and len(cells) == 1 and len(names) < 2:
            yield series, year, month, cells[0], number
        elif (month is None and not by_month) and (
            len(cells) in (12, width) or (len(cells) < 12 and last)
        ):
            yield from ((series, year, m, cell, number) for m, cell in enumerate(cells[:12], 1))
        else:
            raise DataError(
                f"{name}, row {number}: it has {len(line[3])} values after the year. A climate "
                "table has 12 to a line, or a month and its values under a header such as YR MON."
            )


def _from_block(name: str, block: _Block, series: str) -> pl.DataFrame:
    schema = {"series": pl.String, "year": pl.Int32, "month": pl.Int32, "value": pl.String}
    rows = pl.DataFrame(
        list(_values(name, block, series)), schema | {"source_row": pl.Int64}, orient="row"
    )
    value = pl.col("value").cast(pl.Float64, strict=False).fill_nan(None)
    value = pl.when(value.is_finite()).then(value)
    return rows.with_columns(
        value=pl.when(~value.is_in(block.codes)).then(value), source_file=pl.lit(name)
    )


def _from_text(name: str, file: str, lines: Sequence[str], settings: TableSettings) -> Rows:
    """One table is a series named after the block; of several, each is named by its last title."""
    blocks, parts = _blocks(file, lines, settings), []
    if not blocks:
        raise DataError(f"{file} has no line that is a year followed by values")
    for number, block in enumerate(blocks, 1):
        titles = [title for title in block.above if not re.match(r"(?i)(year|yr)\W+jan", title)]
        series = name if len(blocks) == 1 else _slug("".join(titles[-1:])) or f"table_{number}"
        parts.append(_from_block(file, block, series))
    unused = [
        key for key in ("sheet", "missing_in", "marks", "fill_down") if getattr(settings, key)
    ]
    notes = [f"{key} changes nothing: {file} is text with no named columns." for key in unused]
    return Rows(pl.concat(parts), notes=notes)


def read_climate(name: str, files: Sequence[SourceFile], settings: TableSettings) -> Rows:
    """Returns a row for each series and month that has a value."""
    read = []
    for file in files:
        lines = _text_lines(file, settings.encoding)
        read.append(
            _from_table(name, file, settings)
            if lines is None
            else _from_text(name, file.name, lines, settings)
        )
    value = pl.col("value")
    coded = value.is_in(
        [*_NINES, *(code for code in settings.missing if not isinstance(code, str))]
    )
    # -9.9 is a real value of an index on a scale of tens, and a code in any other.
    small = value.is_in(_SMALL_NINES)
    scale = pl.when(~coded, ~small).then(value).min().over("series")
    rows = pl.concat([part.kept for part in read], how="diagonal").with_columns(
        value=pl.when(~coded, ~(small & (scale > -7))).then(value)
    )
    empty = rows.filter(value.is_null().all().over(*ORIGIN))
    aside = empty.select(*ORIGIN, reason=pl.lit("no value is given")).unique(maintain_order=True)
    return Rows(
        rows.drop_nulls("value").sort(*ORIGIN, maintain_order=True),
        pl.concat([*(part.set_aside for part in read), aside]),
        [note for part in read for note in part.notes],
    )
