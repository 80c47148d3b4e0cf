"""Reads the reports back, as a reader's programs would."""

import html
import re
from functools import cache

import docx
import pypdf
from docx.table import Table

from reports.content import papers, site
from reports.content.edition import Edition
from reports.content.elements import Figure, walk
from reports.render.html import all_parts, pages
from reports.render.layout import labels
from warehouse.query import reading


def words(page):
    """A page's text, with its cells set apart by bars."""
    page = re.sub(r"<(style|script|nav).*?</\1>", "", page, flags=re.S)
    return html.unescape(re.sub(r"<[^>]*>", "", re.sub(r"</t[dh]>", "|", page)))


def page(project, name, root="reports"):
    """The text of one page of the project's only stock."""
    (path,) = (project.root / root).glob(f"stocks/*/{name}.html")
    return words(path.read_text())


def written(project):
    """The text of every page of the site."""
    paths = [project.root / "reports/report.html", *project.root.glob("reports/stocks/*/*.html")]
    return "\n".join(words(path.read_text()) for path in paths)


def built(project):
    """The text of each page by its name, with nothing written. Every figure is built, not saved."""
    with reading(project.warehouse) as connection:
        edition = Edition(connection)
        content = site.of(edition)
        for stock in edition.stocks:
            parts = papers.of_stock(stock).parts
            named = [part for part in walk(parts) if getattr(part, "name", "")]
            assert len(named) == len(labels(parts)), "two figures or tables have one name"
    for stock in content.stocks:
        for part in walk(all_parts(stock)):
            assert not isinstance(part, Figure) or part.drawing().axes
    return {re.sub(r".*/|.html$", "", name): words(one) for name, one in pages(content, "").items()}


def word_text(path):
    """A Word file's paragraphs and tables, in the form of `words`."""
    return "\n".join(
        "\n".join("".join(f"{cell.text}|" for cell in row.cells) for row in part.rows)
        if isinstance(part, Table)
        else part.text
        for part in docx.Document(path).iter_inner_content()
    )


@cache
def pdf_text(path):
    return "\n".join(one.extract_text() for one in pypdf.PdfReader(path).pages)
