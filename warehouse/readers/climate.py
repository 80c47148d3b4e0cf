"""Monthly climate indices as NOAA publishes them: a line for each year, or for each month."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import polars as pl

from warehouse.errors import DataError
from warehouse.readers import encodings, limits
from warehouse.readers.records import ORIGIN, Rows
from warehouse.readers.settings import SourceSettings
from warehouse.readers.unpacking import Spool, unpacked
from warehouse.received import SourceFile

# A minus sign also parts numbers, as -999.9 fills its whole column.
_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
_DATA_LINE = re.compile(r"((?:1[6-9]|2[01])[0-9]{2})(?:-?([01][0-9])(?:-[0-3][0-9])?)?([\s,-].*)")
_NINES = re.compile(r"-99+(\.9*0*)?|\+?99+\.9+0*|\+?999+(\.0*)?")
_SMALL_NINES = (-9.9, -9.99, -9.999)


class ClimateSettings(SourceSettings):
    encoding: str | None = None
    missing: list[float] = []


@dataclass
class _Block:
    """One table of a file: the text above it, and each line's year, month if given, and cells."""

    above: list[str]
    lines: list[tuple[int, int, int | None, list[str]]] = field(default_factory=list)
    codes: list[float] = field(default_factory=list)


def _text_lines(file: SourceFile, encoding: str | None) -> list[str]:
    spool = Spool(file.scratch)
    path, kind = unpacked(file, spool, limits.SMALL_FILE_BYTES)
    if kind != "text":
        raise DataError(f"{file.name} is not text. Save the climate index as text or CSV.")
    pieces = encodings.pieces(file.name, path, encodings.detect(file.name, path, encoding))
    return b"".join(pieces).decode().replace('"', "").split("\n")


def _cells(name: str, number: int, text: str) -> list[str]:
    """Between commas a blank is a month with no value."""
    if "," in text:
        cells = [cell.strip() for cell in text.split(",")[1:]]
    else:
        cells = re.sub(r"(?<=[0-9.])-", " -", text).split()
    for cell in cells:
        if not re.fullmatch(rf"{_NUMBER}|(?i:na|nan)|", cell):
            raise DataError(f'{name}, row {number}: "{cell[:40]}" is not a number')
    return cells


def _blocks(name: str, lines: Sequence[str]) -> list[_Block]:
    blocks, above = [_Block([])], []
    for number, line in enumerate(map(str.strip, lines), 1):
        match = _DATA_LINE.fullmatch(line)
        if match and re.search(r"[0-9]", match[3]) and not re.search(r"[A-Za-z]{4}", line):
            if re.fullmatch(r"[0-9]{4}\s+[0-9]{4}", line):  # PSL's first and last year
                continue
            if above or not blocks[-1].lines:
                blocks.append(_Block(above))
                above = []
            month = int(match[2]) if match[2] else None
            blocks[-1].lines.append((number, int(match[1]), month, _cells(name, number, match[3])))
        elif re.fullmatch(_NUMBER, line):
            blocks[-1].codes.append(float(line))  # PSL states its missing code under the table.
        elif line:
            above.append(line)
    return [block for block in blocks if block.lines]


def _slug(text: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", text.lower()))


def _values(name: str, block: _Block, series: str) -> Iterator[tuple[str, int, int, str, int]]:
    """Series, year, month, cell and line."""
    headings = re.split(r"[\s,]+", block.above[-1].lower()) if block.above else []
    by_month = headings[1:2] in (["mon"], ["month"], ["mo"], ["mm"])
    names = [
        f"{_slug(before)}_anom" if heading == "anom" else _slug(heading)
        for before, heading in pairwise(headings[1:])
    ]
    for line in block.lines:
        number, year, month, cells = line
        if by_month and len(cells) == len(names) + 1 and cells[0].isdigit():
            for label, cell in zip(names, cells[1:], strict=True):
                yield label, year, int(cells[0]), cell, number
        elif month is not None and len(cells) == 1:
            yield series, year, month, cells[0], number
        elif (month is None and not by_month) and (
            len(cells) == 12
            or (len(cells) < 12 and line is block.lines[-1] and len(block.lines) > 1)
        ):
            yield from ((series, year, place, cell, number) for place, cell in enumerate(cells, 1))
        else:
            raise DataError(
                f"{name}, row {number}: it has {len(cells)} values after the year. A climate table "
                "has 12 to a line, or a month and its values under a header such as YR MON."
            )


def _table(name: str, block: _Block, series: str, declared: Sequence[float]) -> pl.DataFrame:
    schema = {"series": pl.String, "year": pl.Int32, "month": pl.Int32, "cell": pl.String}
    rows = pl.DataFrame(
        list(_values(name, block, series)), schema | {"source_row": pl.Int64}, orient="row"
    )
    value = pl.col("cell").cast(pl.Float64, strict=False).fill_nan(None)
    coded = pl.col("cell").str.contains(f"^({_NINES.pattern})$") | value.is_in(
        [*declared, *block.codes]
    )
    # -9.9 is a real value of an index on a scale of tens, and a code in any other.
    small = value.is_in(_SMALL_NINES)
    scale = pl.when(~coded, ~small).then(value).min().over("series")
    value = pl.when(~coded, ~(small & (scale > -7))).then(value)
    return rows.with_columns(value=value, source_file=pl.lit(name)).drop("cell")


def read_climate(name: str, files: Sequence[SourceFile], settings: ClimateSettings) -> Rows:
    """One table is a series named after the block; of several, each is named by its last title."""
    tables = []
    for file in files:
        blocks = _blocks(file.name, _text_lines(file, settings.encoding))
        if not blocks:
            raise DataError(f"{file.name} has no line that is a year followed by values")
        for number, block in enumerate(blocks, 1):
            titles = [t for t in block.above if not re.match(r"(?i)(year|yr)\W+jan", t)]
            series = name if len(blocks) == 1 else _slug("".join(titles[-1:])) or f"table_{number}"
            tables.append(_table(file.name, block, series, settings.missing))
    rows = pl.concat(tables)
    empty = rows.filter(pl.col("value").is_null().all().over(*ORIGIN))
    aside = empty.select(*ORIGIN, reason=pl.lit("no value is given")).unique(maintain_order=True)
    return Rows(rows.drop_nulls("value"), aside)
