"""Writes the site and the documents of the latest results, or of a release, under reports/."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from reports.content import advice_sheet, papers, site
from reports.content.edition import Edition, Stock
from reports.content.elements import Document, Figure, Part, Table, walk
from reports.content.limits import leading_assessment
from reports.render import drawings, html, tables
from reports.render.output import SITE, Output, writing
from reports.wording import file_name
from warehouse import links, releases
from warehouse.errors import SettingsError, WarehouseError
from warehouse.folder import Folder, replacing
from warehouse.query import last_publication, reading

Say = Callable[[str], None]
SINGLE_FILE = "report-in-one-file.html"


def release_page(folder: Folder, release: str) -> Path:
    """Returns the path of a release's report as one file. Its site is in a folder beside it."""
    return folder.report.parent / "releases" / f"{file_name(release)}.html"


@dataclass(frozen=True)
class Reports:
    """An edition, and the folder that its reports go to."""

    folder: Folder
    edition: Edition
    output: Output
    say: Say

    def _draw(self, parts: dict[str, Iterable[Part]]) -> None:
        """Writes the figures among these parts, which are given by their stock's folder."""
        figures = {
            html.stem_of(stock, part): part
            for stock, own in parts.items()
            for part in walk(own)
            if isinstance(part, Figure)
        }
        drawings.write_figures(self.output, figures, self.say, [self.folder.report.parent])

    def _tables(self, content: site.Site) -> None:
        listed = {}
        for stock in content.stocks:
            for part in walk(html.all_parts(stock)):
                if isinstance(part, Table) and part.name:
                    path = f"{SITE}/{stock.folder}/tables/{part.name}.csv"
                    self.output.write(path, tables.as_csv(part))
                    listed[path] = tables.Listed(stock.title, path, part)
        workbook = tables.as_workbook(list(listed.values()), content.standing)
        self.output.write_document(html.WORKBOOK, workbook)

    def write_site(self, in_one_file: bool = False) -> list[Path]:
        """Returns the site's way in and its one file, if that is written. A release has both."""
        links.require_own_page(self.folder, self.output.root / html.ENTRY)
        content = site.of(self.edition)
        self._draw({stock.folder: html.all_parts(stock) for stock in content.stocks})
        self._tables(content)
        # A release's pages name no publication, so that they are the same at any later time.
        publication = "" if self.edition.release else last_publication(self.edition.connection)[0]
        pages = html.pages(content, publication)
        entry = pages.pop(html.ENTRY)
        for name, page in pages.items():
            self.output.write(name, page.encode())
        self.output.remove_the_rest()
        # Last, as it tells the next run that all the rest is there.
        written = [self.output.write_page(html.ENTRY, entry)]
        if self.edition.release:
            written.append(release_page(self.folder, self.edition.release.name))
            links.require_own_page(self.folder, written[-1])
            with replacing(written[-1]) as draft:
                draft.write_text(html.in_one_file(content, self.output.root), encoding="utf-8")
        elif in_one_file:
            written.append(
                self.output.write_page(SINGLE_FILE, html.in_one_file(content, self.output.root))
            )
        return written

    def _documents(self, indices: Sequence[str]) -> Iterator[tuple[Stock, Document]]:
        known = {one.name: (s, one) for s in self.edition.stocks for one in s.results("indices")}
        for name in indices:
            if name not in known:
                there = f"There is: {', '.join(known)}." if known else "These results have none."
                raise WarehouseError(f"There is no result of [indices.{name}]. {there}")
        for name in indices:
            yield known[name][0], papers.of_index(*known[name])
        for stock in () if indices else self.edition.stocks:
            if leading_assessment(stock):
                yield stock, advice_sheet.document(stock)
            yield stock, papers.of_stock(stock)

    def _template(self, stock: Stock) -> Path | None:
        if not (name := stock.setting("template")):
            return None
        # Its headers and pictures go into the document, and a project may have come from anyone.
        if links.is_outside(self.folder, path := self.folder.root / name):
            raise SettingsError(
                f"The template {name} is outside the project. Copy it in, or use --template."
            )
        return path

    def write_documents(
        self, kinds: Sequence[str], indices: Sequence[str] = (), template: Path | None = None
    ) -> list[Path]:
        """Returns the paths of each stock's advice sheet and working paper, as each of `kinds`.

        With `indices`, it writes the papers of those indices in their place.
        """
        from reports.render import pdf, word

        root, written = self.output.root, []
        for stock, document in self._documents(indices):
            self._draw({stock.file_name: document.parts})
            stem_of = partial(html.stem_of, stock.file_name)
            for kind in kinds:
                if kind == "pdf":
                    content = pdf.as_pdf(document, root, stem_of)
                else:
                    styles = template or self._template(stock)
                    content = word.as_docx(document, root, stem_of, styles)
                written.append(self.output.write_document(f"{document.name}.{kind}", content))
        return written


@contextmanager
def reports_of(folder: Folder, release: str | None, say: Say) -> Iterator[Reports]:
    """Yields the reports of a release, or else of the latest results."""
    root = folder.report.parent
    if release is not None:
        with reading(folder.published) as connection:
            releases.find(connection, release)  # A wrong name must leave no folder behind.
        root = release_page(folder, release).with_suffix("")
    with writing(folder, root, say) as output, reading(folder.published) as connection:
        yield Reports(folder, Edition(connection, release), output, say)


def write_site(folder: Folder, release: str | None, say: Say) -> list[Path]:
    """Returns the ways in to a site, after writing it."""
    with reports_of(folder, release, say) as reports:
        return reports.write_site()
