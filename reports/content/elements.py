"""The parts of a document. Every format lays out the same ones.

A string is always plain text. No renderer reads markup in it, so a name from a user's file can
never become code.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, NamedTuple

import polars as pl


class Span(NamedTuple):
    """A piece of text in one style."""

    text: str
    bold: bool = False
    italic: bool = False
    code: bool = False
    script: Literal["", "sub", "super"] = ""
    target: str = ""  # the name of a figure or table that it refers to


class See(NamedTuple):
    """Stands for "Figure 3" or "Table 2", until the document is numbered."""

    name: str


Inline = str | Span | See
Text = tuple[Inline, ...]
ParagraphStyle = Literal["body", "lead", "note", "warning", "equation"]


@dataclass(frozen=True)
class Paragraph:
    text: Text
    style: ParagraphStyle = "body"


@dataclass(frozen=True)
class Items:
    items: Sequence[Text]
    numbered: bool = False


@dataclass(frozen=True)
class Table:
    """Its cells are as they are printed. One with no name has no number, and is no file."""

    name: str
    caption: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    good: frozenset[tuple[int, int]] = frozenset()  # cells to be shaded, by row and column
    bad: frozenset[tuple[int, int]] = frozenset()
    is_detail: bool = False  # A page may fold it away.


@dataclass(frozen=True, eq=False)
class Figure:
    """`drawing` holds all that the picture depends on, and `data` the values that it shows."""

    name: str
    caption: str
    drawing: partial[Any]
    data: pl.DataFrame


@dataclass(frozen=True, eq=False)
class Chooser:
    """Lines from which a reader of the site picks those to compare. Print leaves it out."""

    lines: pl.DataFrame  # group, line, shown, label, year, estimate, lower and upper


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence["Part"]


Part = Paragraph | Items | Table | Figure | Chooser | Section


@dataclass(frozen=True)
class Document:
    """A paper, an advice sheet or a page of the site."""

    name: str  # of its file
    title: str
    byline: Sequence[str]  # lines under the title
    parts: Sequence[Part]
    is_sheet: bool = False  # It is set tightly, to fit two pages, and has no contents.

    @property
    def needs_script(self) -> bool:
        """Returns whether it has a part that only a browser's script can show."""
        return any(isinstance(part, Chooser) for part in walk(self.parts))


def paragraph(*text: Inline, style: ParagraphStyle = "body") -> Paragraph:
    """Returns a paragraph of these pieces, with nothing put between them."""
    return Paragraph(text, style)


def sentences(*each: str | None, style: ParagraphStyle = "body") -> Paragraph:
    """Returns a paragraph of those sentences that are not empty."""
    return Paragraph((joined(*each),), style)


def joined(*each: str | None) -> str:
    """Returns those sentences that are not empty, as one string."""
    return " ".join(filter(None, each))


def section(title: str, *parts: Iterable[Part]) -> list[Part]:
    """Returns a section of all these parts, or nothing if there are none."""
    contents = [part for some in parts for part in some]
    return [Section(title, contents)] if contents else []


def table(
    name: str, caption: str, headings: Sequence[Any], rows: Iterable[Sequence[Any]], **options: Any
) -> Table:
    """Returns a table whose cells are strings. None becomes an empty cell."""
    cells = [["" if cell is None else str(cell) for cell in row] for row in rows]
    return Table(name, caption, [str(heading) for heading in headings], cells, **options)


def without_empty_columns(full: Table) -> Table:
    """Returns the table without its empty columns. Its shading does not move with the rest."""
    kept = [i for i in range(len(full.headings)) if any(row[i] for row in full.rows)]
    return replace(
        full,
        headings=[full.headings[i] for i in kept],
        rows=[[row[i] for i in kept] for row in full.rows],
    )


def figure(
    name: str, caption: str, draw: Callable[..., Any], *given: Any, data: pl.DataFrame | None = None
) -> Figure:
    """Returns the figure `draw(*given)`. Its data are the first of those, unless they are named."""
    return Figure(name, caption, partial(draw, *given), given[0] if data is None else data)


def stacked(**frames: pl.DataFrame) -> pl.DataFrame:
    """Returns the data of a figure as one frame, whose column `shows` names each of its parts."""
    parts = [rows.select(pl.lit(name).alias("shows"), pl.all()) for name, rows in frames.items()]
    return pl.concat([rows for rows in parts if rows.height] or parts, how="diagonal_relaxed")


def _symbols(text: str, script: Literal["", "sub", "super"]) -> Iterator[Span]:
    """A letter that stands alone is a symbol, and is italic. Words are upright."""
    for position, piece in enumerate(re.split(r"((?<![A-Za-z])[A-Za-z](?![A-Za-z])|[α-ω])", text)):
        if piece:
            yield Span(piece, italic=position % 2 == 1, script=script)


def maths(text: str) -> Text:
    """Returns our own notation as text, where _{t} is a subscript and ^{z} a superscript."""
    spans: list[Span] = []
    for piece in re.split(r"([_^]\{[^}]*\})", text):
        if piece.startswith(("_{", "^{")):
            spans += _symbols(piece[2:-1], "sub" if piece[0] == "_" else "super")
        else:
            spans += _symbols(piece, "")
    return tuple(spans)


def equation(text: str) -> Paragraph:
    """Returns an equation on a line of its own, from the notation of `maths`."""
    return Paragraph(maths(text), "equation")


def with_maths(text: str) -> Paragraph:
    """Returns a paragraph of our own words, in which symbols stand between dollar signs."""
    pieces: list[Inline] = []
    for position, piece in enumerate(text.split("$")):
        pieces += maths(piece) if position % 2 else [piece]
    return Paragraph(tuple(pieces))


def walk(parts: Iterable[Part]) -> Iterator[Part]:
    """Yields each part in the order of reading, a section before its contents."""
    for part in parts:
        yield part
        if isinstance(part, Section):
            yield from walk(part.parts)


def plain(text: Text) -> str:
    """Returns the words of a text, without their styles or references."""
    words = (piece if isinstance(piece, str) else getattr(piece, "text", "") for piece in text)
    return "".join(words)
