"""The site as HTML: pages that work offline, or one file that has them all."""

import base64
import json
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import polars as pl
from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from reports import fonts
from reports.content.elements import Document, Figure, Part, Section
from reports.content.site import Site, StockPages
from reports.figures.style import COLOURS
from reports.render import layout
from reports.render.output import SITE

ENTRY, WORKBOOK = "report.html", "tables.xlsx"
_FONT_MARK = "/* font */"


class Link(NamedTuple):
    title: str
    address: str
    is_here: bool = False
    within: Sequence["Link"] = ()


class Body(NamedTuple):
    """Parts on a page, with all that is needed to lay them out there."""

    anchor: str
    title: str
    byline: Sequence[str]
    parts: Sequence[Part]
    labels: dict[str, layout.Label]
    picture: Callable[[Figure], str]  # its address
    files: str | None = None  # the folder of the figures and tables, if they are to be linked
    onward: Sequence[Link] = ()
    is_sheet: bool = False


def _lines_as_json(lines: pl.DataFrame) -> Markup:
    """Returns a chooser's lines for its script. Nothing in them can close the script's element."""
    values = pl.struct(
        "year", pl.col("estimate", "lower", "upper").round_sig_figs(5).fill_nan(None)
    )
    finite = lines.filter(pl.col("estimate").is_finite()).with_columns(
        pl.when(pl.col(end).is_finite()).then(end).alias(end) for end in ("lower", "upper")
    )
    panels = finite.group_by("group", "line", "shown", "label", maintain_order=True)
    text = json.dumps({"colours": COLOURS, "paths": panels.agg(points=values).to_dicts()})
    return Markup(text.replace("<", "\\u003c"))


@cache
def _templates() -> Environment:
    environment = Environment(
        loader=PackageLoader(__package__),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters |= {
        "kind": lambda part: type(part).__name__,
        "spans": layout.spans,
        "numeric_columns": layout.numeric_columns,
        "as_json": _lines_as_json,
        "quoted": quote,
    }
    return environment


def _page(title: str, bodies: Sequence[Body], sidebar: Sequence[Link], **more: Any) -> str:
    options: dict[str, Any] = {"publication": "", "heading": None, "notes": [], "downloads": []}
    template = _templates().get_template("page.html")
    page = template.render(options | more, title=title, bodies=bodies, sidebar=sidebar)
    return layout.printable(page)


def _with_font(pages: dict[str, str]) -> dict[str, str]:
    """Gives the pages the East Asian letters that they use, for a machine that has no such font."""
    letters = fonts.east_asian("".join(pages.values()))
    if not letters:
        return pages
    font = data_uri(fonts.subset(letters), "font/woff")
    rule = f'@font-face {{ font-family: "Otolith names"; src: url({font}); }}'
    return {name: page.replace(_FONT_MARK, rule, 1) for name, page in pages.items()}


def stem_of(stock: str, figure: Figure) -> str:
    """Returns the path of a figure's files, with no suffix. `stock` is the stock's folder."""
    return f"{SITE}/{stock}/figures/{figure.name}"


def all_parts(stock: StockPages) -> list[Part]:
    """Returns all that the site has of a stock, in the order of reading."""
    return [*stock.overview, *(part for page in stock.pages for part in page.parts)]


def _sections(parts: Sequence[Part], anchor: str) -> list[Link]:
    found = [
        Link(p.title, f"#{anchor}-{n}") for n, p in enumerate(parts, 1) if isinstance(p, Section)
    ]
    return found if len(found) > 1 else []


def _sidebar(site: Site, up: str, here: Document | None) -> list[Link]:
    """Returns the links to every page. `up` leads from the present one to the site's root."""
    stocks = [
        Link(
            stock.title,
            "",
            within=[
                Link(
                    page.title,
                    quote(f"{up}{SITE}/{stock.folder}/{page.name}.html"),
                    page is here,
                    _sections(page.parts, "page") if page is here else (),
                )
                for page in stock.pages
            ],
        )
        for stock in site.stocks
    ]
    return [Link("Overview", f"{up}{ENTRY}", here is None), *stocks]


def _linked(folder: str) -> Callable[[Figure], str]:
    return lambda figure: quote(f"{folder}figures/{figure.name}.svg")


def _pages(site: Site, publication: str) -> Iterator[tuple[str, str]]:
    overviews: list[Body] = []
    for stock, links in zip(site.stocks, _sidebar(site, "", None)[1:], strict=True):
        folder = f"{SITE}/{stock.folder}/"
        for page in stock.pages:
            title, labels = f"{stock.title}: {page.title}", layout.labels(page.parts)
            body = Body(
                "page", title, page.byline, page.parts, labels, _linked(""), "", (), page.is_sheet
            )
            workbook = [Link("All tables (Excel)", f"../../{WORKBOOK}")]
            sidebar = _sidebar(site, "../../", page)
            yield f"{folder}{page.name}.html", _page(title, [body], sidebar, downloads=workbook)
        anchor, labels = f"stock{len(overviews) + 1}", layout.labels(stock.overview)
        overviews.append(
            Body(
                anchor,
                stock.title,
                stock.credit,
                stock.overview,
                labels,
                _linked(folder),
                folder,
                links.within,
            )
        )
    yield (
        ENTRY,
        _page(
            site.title,
            overviews,
            _sidebar(site, "", None),
            publication=publication,
            heading=site.title,
            notes=[site.standing],
            downloads=[Link("All tables (Excel)", WORKBOOK)],
        ),
    )


def pages(site: Site, publication: str) -> dict[str, str]:
    """Returns each page of the site by its path. The way in is the last."""
    return _with_font(dict(_pages(site, publication)))


def data_uri(content: bytes, media_type: str) -> str:
    """Returns a file as an address that holds it."""
    return f"data:{media_type};base64,{base64.b64encode(content).decode()}"


def _embedded(root: Path, stock: str) -> Callable[[Figure], str]:
    def picture(figure: Figure) -> str:
        svg, png = ((root / f"{stem_of(stock, figure)}.{k}").read_bytes() for k in ("svg", "png"))
        return data_uri(svg, "image/svg+xml") if len(svg) < len(png) else data_uri(png, "image/png")

    return picture


def in_one_file(site: Site, root: Path) -> str:
    """Returns the whole site as one page with no script, from the figures under `root`."""
    bodies, sidebar = [], []
    for count, stock in enumerate(site.stocks, 1):
        labels, picture = layout.labels(all_parts(stock)), _embedded(root, stock.folder)
        has_sheet = any(page.is_sheet for page in stock.pages)
        own = [] if has_sheet else [Document("overview", "Overview", [], stock.overview)]
        links: list[Link] = []
        for page in (*own, *(page for page in stock.pages if not page.needs_script)):
            anchor, credit = f"stock{count}-{page.name}", [] if links else stock.credit
            bodies.append(
                Body(anchor, f"{stock.title}: {page.title}", credit, page.parts, labels, picture)
            )
            links.append(Link(page.title, f"#{anchor}"))
        sidebar.append(Link(stock.title, "", within=links))
    whole = _page(site.title, bodies, sidebar, heading=site.title, notes=[site.standing])
    return _with_font({"": whole})[""]


def alone(document: Document, picture: Callable[[Figure], str]) -> str:
    """Returns one document as a page of its own."""
    labels = layout.labels(document.parts)
    body = Body("page", document.title, document.byline, document.parts, labels, picture)
    return _with_font({"": _page(document.title, [body], _sections(document.parts, "page"))})[""]
