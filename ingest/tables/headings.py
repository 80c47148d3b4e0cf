"""Finds a table's header below any title rows, and its columns by name."""

import difflib
import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ingest.files import limits
from ingest.tables.eras import era_year
from warehouse.errors import DataError

WITHIN_ROWS = 50
LEVEL = " > "  # between the labels of a header of several rows
ALL_UNDER = f"{LEVEL}*"
_YEAR = re.compile(r"(?:[xy\[] ?|year ?|fy ?)?((?:1[89]|20)[0-9]{2}(?![0-9]).*?)\]?")
# These tell a header from a title when the settings name few headings or none.
_COMMON_HEADINGS = {"year", "date", "time", "lat", "latitude", "tow", "length", "length cm", "age"}


class Header(NamedTuple):
    line: int
    headings: list[str]
    found: int  # how many of the expected headings it has
    complete: bool
    paths: Sequence[tuple[str, ...]] = ()
    titles: Sequence[tuple[int, str]] = ()


def tidy(cell: str) -> str:
    """Returns a cell in Unicode's NFC form, with single spaces and no zero-width characters."""
    return " ".join(
        unicodedata.normalize("NFC", cell.replace("\u200b", "").replace("\ufeff", "")).split()
    )


def key(heading: str) -> str:
    """Returns a heading, less what does not count: case, width, padding, and _ for a space."""
    return re.sub(r"[ _]+", " ", unicodedata.normalize("NFKC", tidy(heading)).casefold())


def levels(heading: str) -> list[str]:
    """Returns the labels in a heading such as "catch > Japan", from the top."""
    return key(heading).removesuffix(ALL_UNDER).split(LEVEL)


def is_within(wanted: Sequence[str], path: Sequence[str]) -> bool:
    """Returns whether a column has these labels, in this order, among its own."""
    labels = map(key, path)
    return all(label in labels for label in wanted)


def has_all(paths: Sequence[Sequence[str]], expected: Sequence[str]) -> bool:
    """Returns whether each expected heading names some column, given the columns' labels."""
    return all(any(is_within(levels(heading), path) for path in paths) for heading in expected)


def year_named(heading: str) -> str | None:
    """Returns the year, and any mark, of a heading such as 2020, X2020, [2020] or 令和2年."""
    if found := _YEAR.fullmatch(key(heading)):
        return re.sub(r"\.$", "", found[1])  # R writes 2021* as X2021.
    return heading if len(heading) < 20 and era_year(heading) else None


def has_years_across(header: Header) -> bool:
    """Returns whether the header has a column for each year."""
    lowest = [heading.rpartition(LEVEL)[2] for heading in header.headings[1:]]
    labels = [label for label in lowest if re.search(r"\d|元", label)]
    years = list(filter(year_named, labels))
    return len(years) > max(1, 0.8 * len(labels)) and not year_named(header.headings[0])


def candidates(rows: Iterable[tuple[int, Sequence[str]]], expected: Sequence[str]) -> list[Header]:
    """Returns each row that is not blank as a possible header, with how well it matches."""
    wanted, headers = set(map(key, expected)), []
    labels = wanted | {label for heading in expected for label in levels(heading)}
    for line, cells in rows:
        if any(headings := [tidy(cell) for cell in cells]):
            keys = set(map(key, headings))
            headers.append(Header(line, headings, len(labels & keys), wanted <= keys))
    return headers


def has_common_heading(header: Header) -> bool:
    """Returns whether the row has a heading that many tables have, such as "year"."""
    return bool(_COMMON_HEADINGS & set(map(key, header.headings)))


def likeliest(name: str, headers: Sequence[Header]) -> Header:
    """Returns the first row with every expected heading, or else the best match.

    A title of one word is passed over.
    """
    if not headers:
        raise DataError(f"{name} is empty")
    complete = [header for header in headers if header.complete]
    wide = [header for header in complete if sum(map(bool, header.headings)) > 1]
    best = max(headers, key=lambda header: (header.found, sum(map(bool, header.headings))))
    recognised = list(filter(has_common_heading, wide))
    if not wide and (not best.found or sum(map(bool, best.headings)) < 2):
        wide = list(itertools.islice(filter(has_years_across, headers), 1))
    header = (recognised or wide or complete or [best])[0]
    require_few_columns(name, len(header.headings))
    return header


def require_few_columns(name: str, count: int) -> None:
    """Raises a DataError if a table has more columns than the limit."""
    if count > limits.COLUMNS:
        raise DataError(f"{name} has {count:,} columns, over the limit of {limits.COLUMNS:,}")


def no_column(name: str, heading: str, headings: Sequence[str], advice: str = "") -> DataError:
    """Returns the error for a missing column, which suggests the nearest heading."""
    by_key = {key(other): other for other in headings if other}
    nearest = difflib.get_close_matches(key(heading), by_key, 1, 0.5)
    return DataError(
        f'{name} has no column "{heading}". '
        + (f'Did you mean "{by_key[nearest[0]]}"? ' if nearest else "")
        + f"Its columns are {', '.join(list(by_key.values())[:40])}; name them under columns."
        + (f" {advice}" if advice else "")
    )
