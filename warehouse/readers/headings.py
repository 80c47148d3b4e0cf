"""Finds a table's header below any title rows, and its columns by name."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from warehouse.errors import DataError
from warehouse.readers import limits

WITHIN_ROWS = 50
# These tell a header from a title when the settings name few headings or none.
_USUAL = {"year", "date", "time", "lat", "latitude", "tow", "length", "length cm", "age"}


class Header(NamedTuple):
    line: int
    headings: list[str]
    found: int  # how many of the expected headings it has
    complete: bool


def tidy(cell: str) -> str:
    return " ".join(
        unicodedata.normalize("NFC", cell.replace("\u200b", "").replace("\ufeff", "")).split()
    )


def key(heading: str) -> str:
    """A heading, less what does not count: case, width, padding, and _ for a space."""
    return re.sub(r"[ _]+", " ", unicodedata.normalize("NFKC", tidy(heading)).casefold())


def candidates(rows: Iterable[tuple[int, Sequence[str]]], expected: Sequence[str]) -> list[Header]:
    wanted, headers = set(map(key, expected)), []
    for line, cells in rows:
        if any(headings := [tidy(cell) for cell in cells]):
            found = len(wanted & set(map(key, headings)))
            headers.append(Header(line, headings, found, found == len(wanted)))
    return headers


def likeliest(name: str, headers: Sequence[Header]) -> Header:
    """The first row with every expected heading, unless it is a one-word title; else the best."""
    if not headers:
        raise DataError(f"{name} is empty")
    complete = [header for header in headers if header.complete]
    wide = [header for header in complete if sum(map(bool, header.headings)) > 1]
    best = max(headers, key=lambda header: (header.found, sum(map(bool, header.headings))))
    usual = [header for header in wide if _USUAL & set(map(key, header.headings))]
    header = (usual or wide or complete or [best])[0]
    require_few_columns(name, len(header.headings))
    return header


def require_few_columns(name: str, count: int) -> None:
    if count > limits.COLUMNS:
        raise DataError(f"{name} has {count:,} columns, over the limit of {limits.COLUMNS:,}")


def no_column(name: str, heading: str, headings: Sequence[str]) -> DataError:
    by_key = {key(other): other for other in headings if other}
    nearest = difflib.get_close_matches(key(heading), by_key, 1, 0.5)
    return DataError(
        f'{name} has no column "{heading}". '
        + (f'Did you mean "{by_key[nearest[0]]}"? ' if nearest else "")
        + f"Its columns are {', '.join(list(by_key.values())[:40])}; name them under columns."
    )
