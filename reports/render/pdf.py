"""A document as PDF. Typst gets the content as data, so no text is ever read as its code."""

import json
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import typst

from reports import fonts
from reports.content.elements import Document, Figure, Items, Paragraph, Part, Section, Table
from reports.render import layout

_TEXT_WIDTH = 493  # points, on A4 with margins of 18 mm
# A sheet is set at the first of these scales at which it fits two pages.
_SCALES, _SHEET_PAGES = (1.0, 0.95, 0.9, 0.85), 2


def _table(table: Table, scale: float) -> dict[str, Any]:
    widths, size = layout.fitted(table, _TEXT_WIDTH, 7.7 * scale)
    return {
        "headings": list(map(layout.printable, table.headings)),
        "rows": [list(map(layout.printable, row)) for row in table.rows],
        "numeric": layout.numeric_columns(table),
        "widths": widths,
        "size": size,
        "good": sorted(table.good),
        "bad": sorted(table.bad),
    }


def _flat(parts: Iterable[Part], level: int = 1) -> Iterator[tuple[Part, int]]:
    for part in parts:
        yield part, level
        if isinstance(part, Section):
            yield from _flat(part.parts, level + 1)


def _as_data(document: Document, stem_of: Callable[[Figure], str], scale: float) -> str:
    labels, parts = layout.labels(document.parts), []

    def text(pieces: Any) -> list[dict[str, Any]]:
        return [span._asdict() for span in layout.spans(pieces, labels)]

    for part, level in _flat(document.parts):
        found: dict[str, Any] = {"kind": type(part).__name__}
        if isinstance(part, Section):
            found |= {"title": layout.printable(part.title), "level": level}
        elif isinstance(part, Paragraph):
            found |= {"text": text(part.text), "style": part.style}
        elif isinstance(part, Items):
            found |= {"items": list(map(text, part.items)), "numbered": part.numbered}
        elif isinstance(part, Figure):
            found |= {"path": f"/{stem_of(part)}.svg"}
        elif isinstance(part, Table):
            found |= _table(part, scale)
        if isinstance(part, Figure | Table):
            found |= {"name": part.name, "caption": layout.printable(part.caption)}
        parts.append(found)
    return json.dumps(
        {
            "title": layout.printable(document.title),
            "byline": list(map(layout.printable, document.byline)),
            "is_sheet": document.is_sheet,
            "scale": scale,
            "east_asian_font": fonts.EAST_ASIAN,
            "parts": parts,
        }
    )


def as_pdf(document: Document, root: Path, stem_of: Callable[[Figure], str]) -> bytes:
    """Returns the document as PDF. `stem_of` gives a figure's path from `root`, with no suffix."""
    template: Any = (Path(__file__).parent / "templates" / "document.typ").read_bytes()

    def compiled(scale: float, **options: Any) -> Any:
        inputs = {"document": _as_data(document, stem_of, scale)}
        return typst.compile(
            template, root=root, font_paths=fonts.for_typst(), sys_inputs=inputs, **options
        )

    def fits(scale: float) -> bool:
        pages = compiled(scale, format="png", ppi=1)
        return not isinstance(pages, list) or len(pages) <= _SHEET_PAGES

    pdf = compiled(next(filter(fits, _SCALES), 1.0) if document.is_sheet else 1.0, format="pdf")
    assert isinstance(pdf, bytes)
    return pdf
