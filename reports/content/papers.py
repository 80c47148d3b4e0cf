"""Working papers: of a stock, and of a standardised index alone."""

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
from reports.content.edition import Result, Stock
from reports.content.elements import Document, Part, section
from reports.content.indices import protocol
from reports.content.limits import leading_assessment


def _summary(stock: Stock) -> list[Part]:
    assessment = leading_assessment(stock)
    found = [*doubts.out_of_date(stock), *authors.paragraphs_in(stock, "summary")]
    if assessment is None:
        return [
            *found,
            *authors.caveats(stock),
            *authors.paragraphs_in(stock, "advice"),
            *section("Doubts", advice_sheet.main_doubts(stock)),
        ]
    return [
        *found,
        *section(
            "Advice",
            advice_sheet.statement(stock),
            authors.paragraphs_in(stock, "advice"),
            advice_sheet.change(stock),
        ),
        *section("Stock status", advice_sheet.state(stock, assessment)),
        *section("Doubts, the worst first", advice_sheet.main_doubts(stock)),
    ]


def _data(stock: Stock) -> list[Part]:
    """Returns the sources. Of the figures, only those of what the advice rests on."""
    used = doubts.behind_the_advice(stock)
    found = [
        *authors.paragraphs_in(stock, "data"),
        *data.sources_table(stock),
        *data.coverage(stock),
    ]
    for source in stock.results(*data.DATA_SECTIONS):
        found += authors.notes_on(source)
        if source.section == "sources" and source.name in used:
            found.append(data.figure_of(source))
    return found


def _indices(stock: Stock) -> list[Part]:
    """Returns each index in brief, or in full where the stock has no assessment to follow."""
    found: list[Part] = []
    for index in stock.results("indices"):
        if leading_assessment(stock):
            found += section(index.title, authors.about(index), protocol.summary(index))
        else:
            found += section(index.title, protocol.parts(index))
    return found


def _diagnostics(stock: Stock) -> list[Part]:
    leading = chapters.behind_the_advice(stock)
    return [
        *authors.paragraphs_in(stock, "diagnostics"),
        *section("Verdict", diagnostics.tests(leading)),
        *diagnostics.parts(stock, leading),
    ]


def of_stock(stock: Stock) -> Document:
    """Returns a stock's working paper."""
    body = [
        *section("Summary", _summary(stock)),
        *section("Introduction", authors.text_of(stock, "introduction")),
        *section("Data", _data(stock)),
        *section("Standardised indices", _indices(stock)),
        *section("Supporting analyses", supporting.parts(stock)),
        *section("Methods", chapters.methods(stock)),
        *section("Results", chapters.results(stock, chapters.behind_the_advice(stock))),
        *section("Catch advice", chapters.catch_advice(stock)),
        *section("Diagnostics", _diagnostics(stock)),
        *section("Projections", chapters.outlook(stock)),
        *section("Management strategy evaluation", chapters.strategies(stock)),
        *section("Changes from earlier results", changes.parts(stock, every_rule=False)),
        *section("Discussion", authors.text_of(stock, "discussion")),
    ]
    cited = references.cited_in(body)
    kind = "Stock assessment" if leading_assessment(stock) else "Data and indices"
    return Document(
        f"{stock.file_name}-working-paper",
        stock.setting("title") or f"{kind} of {stock.called}",
        advice_sheet.byline(stock),
        [
            *body,
            *section("References", cited, authors.paragraphs_in(stock, "references")),
            *section(
                "Appendix: data and versions", data.input_tables(stock), [data.versions(stock)]
            ),
        ],
    )


def of_index(stock: Stock, index: Result) -> Document:
    """Returns the working paper of one standardised index."""
    needed = index.ancestry()
    opening = [
        *doubts.out_of_date(stock, needed),
        *authors.about(index, with_notes=False),
        *protocol.summary(index),
        *section("Doubts", doubts.as_items(stock, doubts.doubts(stock, needed))),
    ]
    body = [*section("Summary", opening), *protocol.steps(index)]
    return Document(
        f"{stock.file_name}-index-{index.name}",
        f"A standardised index of {stock.called}: {index.called}",
        advice_sheet.byline(stock),
        [*body, *section("References", references.cited_in(body))],
    )
