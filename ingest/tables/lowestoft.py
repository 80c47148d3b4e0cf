"""Lowestoft files, as ICES has them: a title, four lines of codes, and a row for each year."""

import re

import polars as pl

from ingest.tables.sheet import Cells, Sheet
from warehouse.errors import DataError

_GAP = r"[ \t,]+"
_PAIR = rf"[ \t]*(-?[0-9]+){_GAP}(-?[0-9]+)[ \t,]*\n"
_YEARS = rf"[ \t]*([12][0-9]{{3}}){_GAP}([12][0-9]{{3}})[ \t,]*\n"
_START = re.compile(
    rf"(.*)\n[ \t]*[12]{_GAP}[0-9]{{1,2}}[ \t,]*\n{_YEARS}{_PAIR}[ \t]*([1-5])[ \t,]*\n"
)
_TUNING = re.compile(rf".*\n[ \t]*1[0-9]{{2}}[ \t,]*\n.*\n{_YEARS}")
_BY_YEAR_AND_AGE, _BY_YEAR = "1", "5"
_FIRST_LINE = 6


def is_lowestoft(start: bytes) -> bool:
    """Returns whether a file that starts with these bytes is in the Lowestoft format."""
    text = start[:2000].decode(errors="replace")
    return bool(_START.match(text) or _TUNING.match(text))


def read(name: str, text: str) -> Sheet:
    """Returns the file's cells, under `year` and either `catch` or a heading for each age."""
    start = _START.match(text)
    if not start or start[6] not in (_BY_YEAR_AND_AGE, _BY_YEAR):
        raise DataError(
            f"{name} is a Lowestoft file of tuning fleets, or of values that hold for all years. "
            "Only those with a row for each year are read: save it as a table with a header."
        )
    first, last, youngest, oldest = map(int, start.groups()[1:5])
    ages = range(youngest, min(oldest, youngest + 200) + 1)
    names = ["catch"] if start[6] == _BY_YEAR else list(map(str, ages))
    lines = enumerate(text[start.end() :].split("\n"), _FIRST_LINE)
    rows = {n: cells for n, line in lines if (cells := re.findall(r"[^\s,]+", line))}
    years = range(first, last + 1)
    if len(rows) != len(years) or not rows:
        raise DataError(
            f"{name} is a Lowestoft file for {first} to {last}, but has {len(rows)} rows of values"
        )
    for line, cells in rows.items():
        if len(cells) != len(names):
            raise DataError(
                f"{name}, row {line}: it has {len(cells)} values, and the codes at the top of "
                f"this Lowestoft file call for {len(names)}"
            )
    columns = [list(map(str, years)), *map(list, zip(*rows.values(), strict=True))]
    advice = "It is a Lowestoft file."
    if len(names) > 1:
        advice += ' For its ages, set bin_prefix = "".'
    return Sheet(
        ["year", *names],
        pl.Series(list(rows), dtype=pl.Int64),
        lambda index: Cells(pl.Series(columns[index], dtype=pl.String)),
        delimiter=",",
        titles=[(1, start[1])],
        advice=advice,
    )
