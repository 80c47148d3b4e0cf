"""The site: a way in, and pages for each stock."""

from dataclasses import dataclass

from reports.content import (
    advice_sheet,
    authors,
    changes,
    chapters,
    data,
    diagnostics,
    doubts,
    references,
    supporting,
)
from reports.content.edition import Edition, Stock
from reports.content.elements import Document, Part, paragraph, section
from reports.content.indices import protocol
from reports.content.limits import leading_assessment
from reports.wording import listed


@dataclass(frozen=True)
class StockPages:
    folder: str
    title: str
    credit: list[str]  # the authors' own title, and their names
    overview: list[Part]  # its part of the way in
    pages: list[Document]


@dataclass(frozen=True)
class Site:
    title: str
    standing: str
    stocks: list[StockPages]


def _other_doubts(stock: Stock) -> list[doubts.Doubt]:
    others = {block.name for block in stock.blocks} - doubts.behind_the_advice(stock)
    return doubts.doubts(stock, others)


def _credit(stock: Stock) -> list[str]:
    # The title of an only stock is that of the whole site.
    title = stock.setting("title") if len(stock.edition.stocks) > 1 else None
    return [line for line in (title, listed(list(stock.texts("authors")))) if line]


def _overview(stock: Stock) -> list[Part]:
    assessment, behind = leading_assessment(stock), doubts.behind_the_advice(stock)
    found = doubts.as_items(stock, doubts.doubts(stock, behind), in_full=True)
    if assessment is None:
        opening = [*doubts.out_of_date(stock), *authors.caveats(stock)]
        opening += [*authors.paragraphs_in(stock, "advice"), *data.coverage(stock)]
        return [*opening, *section("Doubts", found)]
    found = found or advice_sheet.main_doubts(stock)
    if count := len(_other_doubts(stock)):
        more = f"The verdict has {count} more, of results that the advice does not rest on."
        found.append(paragraph(more, style="note"))
    return [
        *doubts.out_of_date(stock),
        *advice_sheet.statement(stock),
        *advice_sheet.change(stock),
        *advice_sheet.state(stock, assessment),
        *section("Doubts, the worst first", found),
    ]


def _verdict(stock: Stock) -> list[Part]:
    if leading_assessment(stock) is None:
        return []
    behind = doubts.behind_the_advice(stock)
    main, others = doubts.doubts(stock, behind), _other_doubts(stock)
    return [
        *section("Doubts that bear on the advice", doubts.as_items(stock, main, in_full=True)),
        *section("Doubts of other results", doubts.as_items(stock, others, in_full=True)),
        *section("Every test", diagnostics.tests(stock.results("assessments"), behind)),
    ]


def _pages(stock: Stock) -> list[Document]:
    runs = stock.results("assessments")
    checked = [*authors.paragraphs_in(stock, "diagnostics"), *diagnostics.parts(stock, runs)]
    words = [
        *section("Summary", authors.text_of(stock, "summary")),
        *section("Introduction", authors.text_of(stock, "introduction")),
        *section("Discussion", authors.text_of(stock, "discussion")),
    ]
    contents = {
        ("advice", "Advice sheet"): advice_sheet.parts(stock),
        ("authors", "From the authors"): words,
        ("results", "Stock status"): chapters.results(stock, runs),
        ("limits", "Catch limits"): chapters.catch_advice(stock),
        ("changes", "What changed"): changes.parts(stock, every_rule=True),
        ("compare", "Compare assessments"): changes.chooser(stock),
        ("verdict", "Verdict"): _verdict(stock),
        ("diagnostics", "Fits and diagnostics"): checked,
        ("projections", "Projections"): chapters.outlook(stock),
        ("strategies", "Management strategies"): chapters.strategies(stock),
        ("methods", "Methods"): chapters.methods(stock),
        **{
            (f"index-{one.name}", one.title): protocol.parts(one)
            for one in stock.results("indices")
        },
        ("supporting", "Supporting analyses"): supporting.parts(stock),
        ("data", "Data and versions"): data.page(stock),
    }
    cited = references.cited_in(part for parts in contents.values() for part in parts)
    contents["references", "References"] = [*cited, *authors.paragraphs_in(stock, "references")]
    # The sheet says this beside the advice itself.
    warnings = doubts.out_of_date(stock)
    return [
        Document(
            name,
            title,
            advice_sheet.byline(stock),
            [*warnings * (name != "advice"), *parts],
            name == "advice",
        )
        for (name, title), parts in contents.items()
        if parts
    ]


def of(edition: Edition) -> Site:
    """Returns the site of an edition."""
    stocks = [
        StockPages(stock.file_name, stock.title, _credit(stock), _overview(stock), _pages(stock))
        for stock in edition.stocks
    ]
    title = "Stock assessments"
    if len(stocks) == 1:
        title = edition.stocks[0].setting("title") or f"Stock assessment: {stocks[0].title}"
    return Site(title, edition.standing, stocks)
