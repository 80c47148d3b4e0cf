"""The authors' own words. Markdown gives them a structure, and all else in them stays text."""

from collections.abc import Iterator, Sequence
from typing import Any

from markdown_it import MarkdownIt
from markdown_it.tree import SyntaxTreeNode

from reports.content.edition import Result, Stock
from reports.content.elements import (
    Items,
    Paragraph,
    Part,
    Section,
    Span,
    Table,
    Text,
    paragraph,
    plain,
)

_MARKDOWN = MarkdownIt("commonmark", {"html": False}).enable("table")


def _spans(nodes: Sequence[SyntaxTreeNode], **style: Any) -> Iterator[Span]:
    for node in nodes:
        if node.type in ("softbreak", "hardbreak"):
            yield Span(" ", **style)
        elif node.type in ("code_inline", "fence", "code_block"):
            yield Span(node.content.strip("\n"), **style)._replace(code=True)
        elif node.children or node.attrs:
            emphasis = {"strong": {"bold": True}, "em": {"italic": True}}.get(node.type, {})
            spans = list(_spans(node.children, **style | emphasis))
            yield from spans
            # A document must not fetch anything, and print has no links, so the address is shown.
            address = node.attrs.get("href") or node.attrs.get("src")
            if address and address != plain(tuple(spans)):
                yield Span(f" ({address})", **style)
        elif node.content:
            yield Span(node.content, **style)


def _items(node: SyntaxTreeNode, depth: int = 0) -> Iterator[Text]:
    """Yields the items of a list. Those of a list within it follow, each after a dash."""
    for item in node.children:
        text = [Span("– " * depth)] if depth else []
        inner: list[Text] = []
        for position, child in enumerate(item.children):
            if child.type.endswith("_list"):
                inner += _items(child, depth + 1)
            else:
                text += [*([Span(" ")] if position else []), *_spans([child])]
        if node.type == "ordered_list" and not _is_plainly_numbered(node, depth):
            text.insert(bool(depth), Span(f"{item.info}. "))
        yield tuple(text)
        yield from inner


def _is_plainly_numbered(node: SyntaxTreeNode, depth: int = 0) -> bool:
    """Returns whether counting its items from 1 gives the numbers that the author sees."""
    is_flat = not any(inner.type.endswith("_list") for inner in node.walk(include_self=False))
    return node.type == "ordered_list" and "start" not in node.attrs and is_flat and not depth


def _parts(node: SyntaxTreeNode) -> Iterator[Part]:
    if node.type.endswith("_list"):
        yield Items(list(_items(node)), numbered=_is_plainly_numbered(node))
    elif node.type == "table":
        headings, *rows = (
            [plain(tuple(_spans([cell]))) for cell in row.children]
            for group in node.children
            for row in group.children
        )
        yield Table("", "", headings, rows)
    elif node.type == "blockquote":
        for child in node.children:
            yield from _parts(child)
    elif node.type in ("fence", "code_block"):
        yield from (paragraph(Span(line, code=True)) for line in node.content.splitlines())
    elif text := tuple(_spans([node])):
        yield Paragraph(text)


def from_markdown(text: str) -> list[Part]:
    """Returns Markdown as parts. Each of its headings starts a section, below the one it is in."""
    top: list[Part] = []
    open_sections: list[tuple[str, list[Part]]] = [("", top)]
    for node in SyntaxTreeNode(_MARKDOWN.parse(text)).children:
        if node.type != "heading":
            open_sections[-1][1].extend(_parts(node))
            continue
        while open_sections[-1][0] >= node.tag:  # h1 to h6
            open_sections.pop()
        contents: list[Part] = []
        open_sections[-1][1].append(Section(plain(tuple(_spans([node]))), contents))
        open_sections.append((node.tag, contents))
    return top


def _flat(parts: Sequence[Part]) -> Iterator[Part]:
    """Yields the parts with their headings as bold lines, so that ours do not fall under them."""
    for part in parts:
        if isinstance(part, Section):
            yield paragraph(Span(part.title, bold=True))
            yield from _flat(part.parts)
        else:
            yield part


def text_of(stock: Stock, place: str) -> list[Part]:
    """Returns the whole of a section that only the authors write, such as the introduction."""
    parts = [part for text in stock.texts("text", place) for part in from_markdown(text)]
    if len(parts) == 1 and isinstance(parts[0], Section) and parts[0].title.lower() == place:
        return list(parts[0].parts)  # A file often starts with the heading that we give it too.
    return parts


def paragraphs_in(stock: Stock, place: str) -> list[Part]:
    """Returns what the authors add to one of our sections."""
    return list(_flat(text_of(stock, place)))


def caveats(stock: Stock) -> list[Part]:
    """Returns the authors' caveats, set apart as warnings."""
    return [
        Paragraph(part.text, "warning") if isinstance(part, Paragraph) else part
        for text in stock.texts("caveats")
        for part in _flat(from_markdown(text))
    ]


def notes_on(result: Result) -> list[Part]:
    """Returns what the authors wrote about a block."""
    texts = Stock(result.edition, result.stock).texts("notes", result.name)
    return [part for text in texts for part in _flat(from_markdown(text))]


def about(result: Result, with_notes: bool = True) -> list[Part]:
    """Returns what opens a block's section: whether it is out of date, and what it is."""
    parts: list[Part] = []
    if not result.is_current:
        parts.append(paragraph("This result is out of date.", style="warning"))
    if result.description:
        parts.append(paragraph(result.description, style="note"))
    return parts + (notes_on(result) if with_notes else [])
