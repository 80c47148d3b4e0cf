"""A document as a Word file, with real headings, tables, captions, references and contents."""

import datetime
import io
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any
from xml.sax.saxutils import escape

from docx.enum.text import WD_TAB_ALIGNMENT, WD_TAB_LEADER
from docx.oxml import parse_xml
from docx.oxml.ns import qn
from docx.shared import Emu, Mm, Pt

from reports.content.elements import Document, Figure, Items, Paragraph, Part, Section, Span, Table
from reports.render import layout, word_styles
from reports.render.word_styles import W

_PARAGRAPH_STYLES = {"lead": "Advice", "note": "Note", "warning": "Warning", "equation": "Equation"}
_SHADES = {"good": "D9F0E6", "bad": "FDF1E7"}
_SHORT_TABLE, _CONTENTS_DEPTH, _TWIPS_A_POINT = 14, 2, 20
_KEEP = "<w:keepNext/>"
_COMPATIBILITY = (
    'xmlns:mc="http://schemas.openxmlformats.org/markup-compatibility/2006" '
    'xmlns:w15="http://schemas.microsoft.com/office/word/2012/wordml"'
)


def _run(span: Span, size: float | None = None) -> str:
    """Returns a span as a run. A line break or a tab in its text becomes a space."""
    text = layout.printable(span.text)
    font = '<w:rFonts w:ascii="Courier New" w:hAnsi="Courier New"/>' * span.code
    style = font + "<w:b/>" * span.bold + "<w:i/>" * span.italic
    if size:
        style += f'<w:sz w:val="{int(2 * size)}"/>'
    if span.script:
        style += f'<w:vertAlign w:val="{span.script}script"/>'
    words = escape(text.replace("\n", " ").replace("\t", " "))
    return f'<w:r><w:rPr>{style}</w:rPr><w:t xml:space="preserve">{words}</w:t></w:r>'


def _field_mark(kind: str) -> str:
    return f'<w:r><w:fldChar w:fldCharType="{kind}"/></w:r>'


def _for_word_alone(runs: str) -> str:
    """Returns runs whose contents only Word 2013 and later read.

    LibreOffice works out no page number within a table of contents until a reader asks. Without
    the field around them, the same entries are cross-references, which it keeps up to date.
    """
    choice = f'<mc:AlternateContent {_COMPATIBILITY}><mc:Choice Requires="w15">'
    closed = runs.replace("</w:r>", "</mc:Choice><mc:Fallback/></mc:AlternateContent></w:r>")
    return closed.replace("<w:r>", f"<w:r>{choice}")


def _field_start(code: str) -> str:
    instruction = f'<w:r><w:instrText xml:space="preserve"> {code} </w:instrText></w:r>'
    return _field_mark("begin") + instruction + _field_mark("separate")


def _field(code: str, shown: Span) -> str:
    """Returns a field that Word works out, with what it shows until then."""
    return _field_start(code) + _run(shown) + _field_mark("end")


class _Writer:
    def __init__(
        self, content: Document, picture: Callable[[Figure], Path], template: Path | None
    ) -> None:
        self.word = word_styles.blank(template, content.is_sheet)
        self._content, self._picture = content, picture
        self._labels = layout.labels(content.parts)
        self._styles = {s.name.lower(): s for s in self.word.styles if s.name}
        self._bookmarks = 0
        self._headings: list[tuple[int, str, str]] = []  # level, title and bookmark
        page = self.word.sections[-1]
        self._width = Emu(
            (page.page_width or Mm(210)) - (page.left_margin or 0) - (page.right_margin or 0)
        )
        self._height = Emu(
            (page.page_height or Mm(297)) - (page.top_margin or 0) - (page.bottom_margin or 0)
        )

    def _id(self, style: str) -> str:
        return escape(self._styles[style.lower()].style_id, {'"': "&quot;"})

    def _xml(self, runs: str, style: str | None = None, properties: str = "") -> str:
        named = f'<w:pStyle w:val="{self._id(style)}"/>' if style else ""
        return f"<w:p {W}><w:pPr>{named}{properties}</w:pPr>{runs}</w:p>"

    def _append(self, xml: str) -> Any:
        element, body = parse_xml(xml), self.word.element.body
        if (page := body.sectPr) is None:
            body.append(element)
        else:
            page.addprevious(element)
        return element

    def _paragraph(self, runs: str, style: str | None = None, properties: str = "") -> Any:
        return self._append(self._xml(runs, style, properties))

    def _marked(self, name: str, runs: str) -> str:
        self._bookmarks += 1
        start = f'<w:bookmarkStart w:id="{self._bookmarks}" w:name="{name}"/>'
        return f'{start}{runs}<w:bookmarkEnd w:id="{self._bookmarks}"/>'

    def _bookmark(self, name: str) -> str:
        return "_Ref{}{}".format(*self._labels[name])

    def _text(self, text: Any) -> str:
        return "".join(
            _field(rf"REF {self._bookmark(span.target)} \h \* MERGEFORMAT", span)
            if span.target
            else _run(span)
            for span in layout.spans(text, self._labels)
        )

    def _caption(self, part: Figure | Table, properties: str = "") -> None:
        kind, number = self._labels[part.name]
        label = _run(Span(f"{kind} ")) + _field(rf"SEQ {kind} \* ARABIC", Span(str(number)))
        runs = self._marked(self._bookmark(part.name), label) + _run(Span(f". {part.caption}"))
        self._paragraph(runs, "Caption", properties)

    def _figure(self, figure: Figure) -> None:
        paragraph = self.word.add_paragraph()
        paragraph._p.style = self._styles["figure"].style_id
        paragraph.paragraph_format.keep_with_next = True
        shape = paragraph.add_run().add_picture(str(self._picture(figure)), width=self._width)
        # A figure of many panels may be taller than a page.
        shrink = min(1, (self._height - Mm(35)) / shape.height)
        shape.width, shape.height = Emu(int(shrink * shape.width)), Emu(int(shrink * shape.height))
        for side in ("distT", "distB", "distL", "distR"):  # LibreOffice would leave a gap.
            shape._inline.set(side, "0")
        for properties in paragraph._p.iter(qn("wp:docPr")):
            properties.set("descr", layout.printable(figure.caption))
            properties.set("name", figure.name)
        self._caption(figure)

    def _table(self, table: Table) -> None:
        stated = self._styles["table text"].font.size or Pt(8)
        points, size = layout.fitted(table, self._width.pt, stated.pt)
        widths, numeric = (
            [int(_TWIPS_A_POINT * width) for width in points],
            layout.numeric_columns(table),
        )
        rows, style = [], f'<w:pStyle w:val="{self._id("Table Text")}"/>'
        for line, row in enumerate([table.headings, *table.rows], -1):
            is_short = len(table.rows) <= _SHORT_TABLE
            keep = _KEEP * (line < len(table.rows) - 1 and (is_short or line < 2))
            cells = []
            for column, text in enumerate(row):
                cell = f'<w:tcW w:w="{widths[column]}" w:type="dxa"/>'
                for mark, colour in _SHADES.items():
                    if (line, column) in getattr(table, mark):
                        cell += f'<w:shd w:val="clear" w:fill="{colour}"/>'
                cell += '<w:vAlign w:val="bottom"/>' * (line < 0)
                side = f'<w:jc w:val="{"right" if numeric[column] else "left"}"/>'
                run = _run(Span(text), size if size < stated.pt else None)
                cells.append(
                    f"<w:tc><w:tcPr>{cell}</w:tcPr><w:p><w:pPr>{style}{keep}{side}</w:pPr>{run}</w:p></w:tc>"
                )
            properties = "<w:cantSplit/>" + "<w:tblHeader/>" * (line < 0)
            rows.append(f"<w:tr><w:trPr>{properties}</w:trPr>{''.join(cells)}</w:tr>")
        if table.name:
            self._caption(table, _KEEP)
        grid = "".join(f'<w:gridCol w:w="{width}"/>' for width in widths)
        self._append(
            f'<w:tbl {W}><w:tblPr><w:tblStyle w:val="{self._id(word_styles.TABLE)}"/>'
            f'<w:tblW w:w="{sum(widths)}" w:type="dxa"/><w:tblLayout w:type="fixed"/>'
            f'<w:tblLook w:val="0420" w:firstRow="1"/></w:tblPr><w:tblGrid>{grid}</w:tblGrid>'
            f"{''.join(rows)}</w:tbl>"
        )
        # Word would join two tables that have nothing between them.
        self._paragraph("", properties='<w:spacing w:after="0" w:line="120" w:lineRule="exact"/>')

    def _items(self, items: Items) -> None:
        has_bullets = self._styles["list bullet"].element.xpath("w:pPr/w:numPr")
        hanging = '<w:ind w:left="360" w:hanging="360"/>'
        for count, item in enumerate(items.items, 1):
            if has_bullets and not items.numbered:
                self._paragraph(self._text(item), "List Bullet")
            else:
                marker = _run(Span(f"{count}." if items.numbered else "•")) + "<w:r><w:tab/></w:r>"
                self._paragraph(marker + self._text(item), "List Paragraph", hanging)

    def _parts(self, parts: Iterable[Part], level: int = 1) -> None:
        for part in parts:
            if isinstance(part, Section):
                mark = f"_Toc{len(self._headings) + 1:08d}"
                self._headings.append((level, part.title, mark))
                self._paragraph(
                    self._marked(mark, _run(Span(part.title))), f"Heading {min(level, 6)}"
                )
                self._parts(part.parts, level + 1)
            elif isinstance(part, Paragraph):
                keep = _KEEP * (part.style == "note")
                self._paragraph(self._text(part.text), _PARAGRAPH_STYLES.get(part.style), keep)
            elif isinstance(part, Items):
                self._items(part)
            elif isinstance(part, Figure):
                self._figure(part)
            elif isinstance(part, Table):
                self._table(part)

    def _contents(self, before: Any) -> None:
        """Puts the table of contents before an element. Word fills in its pages on opening."""
        for depth in range(1, _CONTENTS_DEPTH + 1):
            stops = self._styles[f"toc {depth}"].paragraph_format.tab_stops
            if not len(stops):
                stops.add_tab_stop(self._width, WD_TAB_ALIGNMENT.RIGHT, WD_TAB_LEADER.DOTS)
        entries = [heading for heading in self._headings if heading[0] <= _CONTENTS_DEPTH]
        for position, (level, title, mark) in enumerate(entries):
            page = "<w:r><w:tab/></w:r>" + _field(rf"PAGEREF {mark} \h", Span(""))
            runs = f'<w:hyperlink w:anchor="{mark}">{_run(Span(title))}{page}</w:hyperlink>'
            if position == 0:
                code = rf'TOC \o "1-{_CONTENTS_DEPTH}" \h \z'
                runs = _for_word_alone(_field_start(code)) + runs
            if position == len(entries) - 1:
                runs += _for_word_alone(_field_mark("end"))
            before.addprevious(parse_xml(self._xml(runs, f"toc {level}")))
        settings = self.word.settings.element
        if settings.find(qn("w:updateFields")) is None:
            later = ("w:hdrShapeDefaults", "w:footnotePr", "w:endnotePr", "w:compat", "w:rsids")
            settings.insert_element_before(parse_xml(f'<w:updateFields {W} w:val="true"/>'), *later)

    def _page_numbers(self) -> None:
        page = self.word.sections[-1]
        own = [
            part._element.xml
            for part in (page.header, page.footer)
            if not part.is_linked_to_previous
        ]
        if any("PAGE" in xml for xml in own):
            return
        stop = f'<w:tabs><w:tab w:val="right" w:pos="{self._width.twips}"/></w:tabs>'
        title = _run(Span(self._content.title[:110])) + "<w:r><w:tab/></w:r>"
        numbers = _field("PAGE", Span("1")) + _run(Span(" of ")) + _field("NUMPAGES", Span("1"))
        is_new, footer = page.footer.is_linked_to_previous, page.footer._element
        for empty in list(footer) if is_new else ():
            footer.remove(empty)
        footer.append(parse_xml(self._xml(title + numbers, "Footer", stop)))

    def write(self) -> None:
        """Fills the document."""
        content = self._content
        self._paragraph(_run(Span(content.title)), "Title")
        for line in content.byline:
            self._paragraph(_run(Span(line)), "Subtitle")
        if content.is_sheet:
            self._parts(content.parts)
        else:
            self._paragraph(_run(Span("Contents")), "TOC Heading")
            page_break = self._paragraph('<w:r><w:br w:type="page"/></w:r>')
            self._parts(content.parts)
            self._contents(page_break)
        self._page_numbers()
        about = self.word.core_properties
        about.title, about.comments = layout.printable(content.title)[:250], ""
        about.author = about.last_modified_by = "Otolith"
        about.created = about.modified = datetime.datetime.now(datetime.UTC)


def as_docx(
    document: Document, root: Path, stem_of: Callable[[Figure], str], template: Path | None
) -> bytes:
    """Returns the document as a Word file. `stem_of` gives a figure's path from `root`."""
    writer = _Writer(document, lambda figure: root / f"{stem_of(figure)}.png", template)
    writer.write()
    writer.word.save(buffer := io.BytesIO())
    return buffer.getvalue()
