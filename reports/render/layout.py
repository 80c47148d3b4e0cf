"""What all formats lay out alike: the numbers of figures and tables, and a table's columns."""

import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from reports.content.elements import Figure, Part, See, Span, Table, Text, walk

# XML allows no control characters, and a user's file may have them.
CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f\ufffe\uffff]")
_NUMERIC = re.compile(r"(over |at (least|most) )?[<>+-]?\d[\d,.e+%()–±? -]*(to [\d,.e()-]+)?")
_WIDEST = 45  # letters, beyond which a column of text wraps
_PADDING, _BOLD = 2.2, 1.08  # a cell's margins, in digits; how much wider a heading's letters are


class Label(NamedTuple):
    kind: str  # Figure or Table
    number: int

    def __str__(self) -> str:
        return f"{self.kind} {self.number}"


def labels(parts: Iterable[Part]) -> dict[str, Label]:
    """Returns the label of each figure and table by its name, counted in the order of reading."""
    found: dict[str, Label] = {}
    counts = {"Figure": 0, "Table": 0}
    for part in walk(parts):
        if isinstance(part, Figure | Table) and part.name and part.name not in found:
            kind = type(part).__name__
            counts[kind] += 1
            found[part.name] = Label(kind, counts[kind])
    return found


def printable(text: str) -> str:
    """Returns the text with a mark in place of each control character."""
    return CONTROL_CHARACTERS.sub("\ufffd", text)


def spans(text: Text, numbered: dict[str, Label]) -> list[Span]:
    """Returns a text as spans alone, with each reference as its figure's or table's label."""
    found = []
    for piece in text:
        if isinstance(piece, See):
            found.append(Span(str(numbered[piece.name]), target=piece.name))
        elif isinstance(piece, Span):
            found.append(piece._replace(text=printable(piece.text)))
        else:
            found.append(Span(printable(piece)))
    return found


def numeric_columns(table: Table) -> list[bool]:
    """Returns whether each column is mostly numbers, and so is set to the right."""
    found = []
    for column in range(len(table.headings)):
        cells = [row[column] for row in table.rows[:200] if row[column]]
        found.append(sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells) > 0.7 * len(cells))
    return found


def _length(text: str) -> float:
    """Returns a text's width, in digits."""
    wide = (
        sum(unicodedata.east_asian_width(letter) in "WF" for letter in text)
        if not text.isascii()
        else 0
    )
    return len(text) + 0.8 * wide + 0.3 * sum(map(str.isupper, text)) + 0.6 * text.count("%")


def column_widths(table: Table, room: float) -> list[float]:
    """Returns each column's width in digits. They sum to more than `room` only if they must.

    No word and no number is broken. What room is left goes to the cells, and then to the headings.
    """
    least, cells, headed = [], [], []
    for column, is_numeric in enumerate(numeric_columns(table)):
        heading, texts = table.headings[column], {row[column] for row in table.rows}
        longest = max(map(_length, texts), default=0)
        words = [_length(word) for text in texts for word in text.split()]
        words += [_BOLD * _length(word) for word in heading.split()]
        word = min(max(words, default=1), _WIDEST / 2)
        least.append(_PADDING + (max(word, longest) if is_numeric and longest < 18 else word))
        cells.append(max(least[-1], _PADDING + min(longest, 2 * _WIDEST)))
        headed.append(max(cells[-1], _PADDING + min(_BOLD * _length(heading), _WIDEST / 2)))
    widths = least
    for wanted in (cells, headed):
        spare, lacking = room - sum(widths), sum(wanted) - sum(widths)
        if spare > 0 and lacking > 0:
            share = min(1, spare / lacking)
            widths = [now + share * (most - now) for now, most in zip(widths, wanted, strict=True)]
    return widths


def fitted(table: Table, room: float, size: float) -> tuple[list[float], float]:
    """Returns a table's column widths and its font size, in points, to fit `room` points."""
    digit = 0.56 * size
    widths = [digit * width for width in column_widths(table, room / digit)]
    shrink = min(1, room / sum(widths))
    return [shrink * width for width in widths], max(shrink * size, 5)
