"""Headers of several rows: groups above their parts, a row of units, or a second language."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ingest.tables import headings, unit_words
from ingest.tables.headings import Header, key, tidy
from ingest.tables.numbers import MISSING

_MOST_ROWS = 5
_BODY_ROWS = 20
Row = list[str]


class Merge(NamedTuple):
    """Rows and columns count from 0, and include both ends."""

    top: int
    left: int
    bottom: int
    right: int


def _is_unit(cell: str) -> bool:
    bracketed = re.fullmatch(r"[(\[].*[^\W\d].*[)\]]", cell)
    return bool(bracketed or unit_words.of_cell(cell) or unit_words.is_multiplier(cell))


def _is_value(cell: str) -> bool:
    return bool(re.search(r"\d", cell)) and not (re.search(r"[^\d., ]", cell) and _is_unit(cell))


def _holds_values(body: Sequence[Row], index: int) -> bool:
    cells = [row[index] for row in body if row[index] and row[index].lower() not in MISSING]
    return 2 * sum(bool(re.search(r"\d", cell)) for cell in cells) >= max(len(cells), 1)


def _continues(block: Sequence[Row], row: Row, body: Sequence[Row]) -> bool:
    """Whether the row under a header names columns, and is no record."""
    filled = [index for index, cell in enumerate(row) if cell and cell.lower() not in MISSING]
    named = [any(upper[index] for upper in block) for index in range(len(row))]
    first = named.index(True)
    if not body or filled in ([], [first]) or list(map(key, row)) == list(map(key, block[0])):
        return False
    # ERDDAP's reader takes its own row of units.
    if any(cell.startswith("degrees_") for cell in row):
        return False
    beside = [*named[1:], True]
    grouped = [p > first and not (named[p] and beside[p]) for p in range(len(row))]
    if any(_is_value(row[index]) for index in filled):
        # Such as ages under "Age", which stands over the first of them.
        starts_blank = not row[first] and bool(body[0][first])
        has_unnamed = any(not named[index] for index in filled)
        return starts_blank and has_unnamed and all(grouped[index] for index in filled)
    numeric = [index for index in range(len(row)) if _holds_values(body, index)]
    if not set(filled) & set(numeric):
        return False
    return (
        any(_is_unit(row[index]) for index in filled)
        or (not row[first] and all(grouped[index] or index in numeric for index in filled))
        or (len(numeric) > 1 and set(numeric) <= set(filled))
    )


def _is_over(upper: Row, block: Sequence[Row], wanted: bool) -> bool:
    """Whether the row above a header groups its columns, and is no title."""
    paths = [path for path in _paths(block) if path]
    repeated = len({tuple(map(key, path)) for path in paths}) < len(paths)
    lacking = any(cell and not any(row[p] for row in block) for p, cell in enumerate(upper))
    return any(upper[1:]) and not any(map(_is_note, upper)) and (repeated or (wanted and lacking))


def _is_note(cell: str) -> bool:
    return bool(re.match(rf"\W*({unit_words.UNIT_LABEL}) ?:", key(cell)))


def _paths(block: Sequence[Row]) -> list[tuple[str, ...]]:
    """Each column's labels from the top. A group's label stands over only its first column."""
    rows = [list(row) for row in block]
    for level, row in enumerate(rows[:-1]):
        for index in range(1, len(row)):
            below = all(any(lower[p] for lower in rows[level + 1 :]) for p in (index - 1, index))
            same_group = all(upper[index] == upper[index - 1] for upper in rows[:level])
            is_unit = _is_unit(rows[level + 1][index - 1])
            if not row[index] and below and same_group and not is_unit:
                row[index] = row[index - 1]
    return [tuple(dict.fromkeys(filter(None, column))) for column in zip(*rows, strict=True)]


def _spread(rows: list[Row], merges: Sequence[Merge], top: int, bottom: int) -> list[Row]:
    """The header's rows, with a merged label in each of its columns that is in use."""
    block = [list(row) for row in rows[top : bottom + 1]]
    for merge in merges:
        if top <= merge.top <= bottom:
            for index in range(merge.left + 1, min(merge.right + 1, len(rows[0]))):
                if any(row[index] for row in rows[merge.top + 1 :]):
                    block[merge.top - top][index] = rows[merge.top][merge.left]
    return block


def whole_header(
    header: Header,
    cells: Sequence[Sequence[str]],
    at: int,
    expected: Sequence[str],
    merges: Sequence[Merge] = (),
) -> tuple[Header, int]:
    """Returns the header that includes the row `at` of a table's first rows, and its last row."""
    cells = cells[: at + _MOST_ROWS + _BODY_ROWS]
    width = max(map(len, cells[max(at - _MOST_ROWS, 0) : at + _MOST_ROWS]))
    rows = [[*map(tidy, row[:width]), *[""] * (width - len(row))] for row in cells]
    merges = [merge for merge in merges if merge.top < len(rows) and merge.left < width]
    top = bottom = at
    while bottom + 1 < len(rows) and bottom - top + 1 < _MOST_ROWS:
        joined = any(top <= m.top <= bottom < m.bottom for m in merges) and any(rows[bottom + 1])
        body = [row for row in rows[bottom + 2 :] if any(row)]
        if not (joined or _continues(rows[top : bottom + 1], rows[bottom + 1], body)):
            break
        bottom += 1
    while top and bottom - top + 1 < _MOST_ROWS:
        joined = any(m.top < top <= m.bottom and rows[m.top][m.left] for m in merges)
        wanted = not headings.has_all(_paths(rows[top : bottom + 1]), expected)
        if not (joined or _is_over(rows[top - 1], rows[top : bottom + 1], wanted)):
            break
        top -= 1
    block = _spread(rows, merges, top, bottom)
    titles = [
        (line, " ".join(filter(None, row))) for line, row in enumerate(cells[:at], 1) if any(row)
    ]
    if len(block) == 1:
        return header._replace(headings=block[0][: len(header.headings)], titles=titles), bottom
    paths = _paths(block)
    labels = [key(label) for path in paths for label in path]
    names = [
        own if own and labels.count(key(own)) == 1 else headings.LEVEL.join(path)
        for own, path in zip(rows[at], paths, strict=True)
    ]
    complete = headings.has_all(paths, expected)
    return header._replace(headings=names, paths=paths, titles=titles, complete=complete), bottom
