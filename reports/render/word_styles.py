"""The styles and the page of a Word document: a user's template, or our own."""

import io
import zipfile
from pathlib import Path
from typing import NamedTuple

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.opc.exceptions import OpcError
from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls, qn
from docx.shared import Mm, Pt, RGBColor

from warehouse.errors import SettingsError

TABLE = "Report Table"
W = nsdecls("w")
_BLUE, _GREY = "00629B", "4A4A4A"
_TEMPLATE_TYPE, _DOCUMENT_TYPE = (
    b"wordprocessingml.template.main",
    b"wordprocessingml.document.main",
)


class _Style(NamedTuple):
    size: float  # as a multiple of the text's
    before: float = 0  # points
    after: float = 5
    bold: bool = False
    colour: str | None = None
    indent: float = 0
    hanging: float = 0
    box: tuple[str, str] | None = None  # the colours of its bar and of its shading
    font: str | None = None


_STYLES = {
    "Title": _Style(1.9, after=6, bold=True, colour=_BLUE),
    "Subtitle": _Style(0.95, after=4, colour=_GREY),
    "Heading 1": _Style(1.35, before=14, bold=True, colour=_BLUE),
    "Heading 2": _Style(1.15, before=11, after=4, bold=True, colour=_BLUE),
    **{f"Heading {n}": _Style(1, before=8, after=3, bold=True, colour=_BLUE) for n in range(3, 7)},
    "TOC Heading": _Style(1.35, before=18, bold=True, colour=_BLUE),
    "toc 1": _Style(1, before=3, after=1),
    "toc 2": _Style(0.95, after=0, indent=14),
    "Caption": _Style(0.9, before=6, after=6),
    "Footer": _Style(0.8, after=0, colour=_GREY),
    "List Bullet": _Style(1, after=2, indent=18, hanging=18),
    "List Paragraph": _Style(1, after=2, indent=18, hanging=18),
    "Advice": _Style(1.15, before=3, after=7, indent=8, box=(_BLUE, "E8F2F9")),
    "Warning": _Style(1, before=3, after=6, indent=8, box=("D55E00", "FDF1E7")),
    "Note": _Style(0.92, colour=_GREY),
    "Equation": _Style(1.1, before=2, after=7, indent=24, font="Times New Roman"),
    "Figure": _Style(1, before=6, after=0),
    "Table Text": _Style(0.8, before=1, after=1),
}
_OURS = ("Advice", "Warning", "Note", "Equation", "Figure", "Table Text")  # Word has the others.
_TABLE_STYLE = f"""
<w:style {W} w:type="table" w:customStyle="1" w:styleId="ReportTable"><w:name w:val="{TABLE}"/>
  <w:tblPr>
    <w:tblBorders>
      <w:top w:val="single" w:sz="6"/><w:bottom w:val="single" w:sz="6"/>
      <w:insideH w:val="single" w:sz="2" w:color="D0D0D0"/>
    </w:tblBorders>
    <w:tblCellMar><w:left w:w="80" w:type="dxa"/><w:right w:w="80" w:type="dxa"/></w:tblCellMar>
  </w:tblPr>
  <w:tblStylePr w:type="firstRow">
    <w:rPr><w:b/></w:rPr>
    <w:tcPr><w:tcBorders><w:bottom w:val="single" w:sz="6"/></w:tcBorders></w:tcPr>
  </w:tblStylePr>
</w:style>"""


def _opened(template: Path) -> Document:
    """Returns a .docx or a .dotx. They differ only in the type that their package declares."""
    if not template.is_file():
        raise SettingsError(f"There is no template {template}.")
    try:
        with zipfile.ZipFile(template) as old, zipfile.ZipFile(copy := io.BytesIO(), "w") as new:
            for name in old.namelist():
                content = old.read(name)
                if name == "[Content_Types].xml":
                    content = content.replace(_TEMPLATE_TYPE, _DOCUMENT_TYPE)
                new.writestr(name, content)
        return docx.Document(copy)
    except (zipfile.BadZipFile, OpcError, KeyError, ValueError, SyntaxError):
        raise SettingsError(
            f"The template {template} is not a .docx or .dotx file. Save it as one, in Word."
        ) from None


def _add(document: Document, name: str, look: _Style, size: float, space: float) -> None:
    style = document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH, builtin=name not in _OURS)
    style.base_style = document.styles.default(WD_STYLE_TYPE.PARAGRAPH)
    style.font.size, style.font.bold = Pt(round(2 * size * look.size) / 2), look.bold or None
    style.font.name = look.font
    if look.colour:
        style.font.color.rgb = RGBColor.from_string(look.colour)
    properties = style.element.get_or_add_pPr()
    if look.box:
        bar = f'<w:left w:val="single" w:sz="24" w:space="5" w:color="{look.box[0]}"/>'
        properties.append(parse_xml(f"<w:pBdr {W}>{bar}</w:pBdr>"))
        properties.append(parse_xml(f'<w:shd {W} w:val="clear" w:fill="{look.box[1]}"/>'))
    layout = style.paragraph_format
    layout.space_before, layout.space_after = Pt(space * look.before), Pt(space * look.after)
    layout.left_indent, layout.first_line_indent = Pt(look.indent), Pt(-look.hanging)
    layout.line_spacing = 1
    if name.startswith("Heading"):
        layout.keep_with_next = True
        properties.append(parse_xml(f'<w:outlineLvl {W} w:val="{int(name[-1]) - 1}"/>'))


def _our_own(size: float, space: float) -> Document:
    """Returns an A4 document. Of the library's styles it keeps only the list, for its bullets."""
    document = docx.Document()
    for name in _STYLES.keys() - {"List Bullet"}:
        if name in document.styles:
            document.styles[name].delete()
    normal = document.styles["Normal"]
    normal.font.name, normal.font.size = "Arial", Pt(size)
    normal.paragraph_format.space_after, normal.paragraph_format.line_spacing = Pt(6 * space), 1.05
    page = document.sections[0]
    page.page_width, page.page_height, page.footer_distance = Mm(210), Mm(297), Mm(10)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(18)
    for setting in document.settings.element.iter(qn("w:compatSetting")):
        if setting.get(qn("w:name")) == "compatibilityMode":
            setting.set(qn("w:val"), "15")
    return document


def blank(template: Path | None, is_sheet: bool) -> Document:
    """Returns an empty document with every style that we use. A template's own ones are kept."""
    size, space = (9.5, 0.8) if is_sheet else (10, 1.0)
    document = _opened(template) if template else _our_own(size, space)
    for element in list(document.element.body):
        if element.tag != qn("w:sectPr"):
            document.element.body.remove(element)
    if template and "Normal" in document.styles and (own := document.styles["Normal"].font.size):
        size = own.pt
    known = {style.name.lower() for style in document.styles if style.name}
    for name, look in _STYLES.items():
        if name.lower() not in known:
            _add(
                document,
                name,
                look._replace(size=8 / size) if name == "Table Text" else look,
                size,
                space,
            )
    if TABLE.lower() not in known:
        document.styles.element.append(parse_xml(_TABLE_STYLE))
    return document
