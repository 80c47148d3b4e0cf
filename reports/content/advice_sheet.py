"""The advice sheet: two pages for each stock."""

from reports.content import advice, authors, causes, changes, doubts, status
from reports.content.edition import Result, Stock
from reports.content.elements import Document, Part, Span, paragraph, section
from reports.content.limits import advised, leading_advice, leading_assessment
from reports.content.methods import assessments, management
from reports.wording import listed, with_interval

_MOST_DOUBTS = 5


def byline(stock: Stock) -> list[str]:
    """Returns the lines under a document's title: its authors, and the results' standing."""
    return [*filter(None, [listed(list(stock.texts("authors")))]), stock.edition.standing]


def statement(stock: Stock) -> list[Part]:
    """Returns the advice, with all that a reader must see beside it."""
    limit = advised(stock)
    return [
        advice.statement(stock),
        *(advice.explanation(limit) if limit else []),
        *authors.caveats(stock),
    ]


def state(stock: Stock, assessment: Result) -> list[Part]:
    """Returns the stock's status, in words and in four plots."""
    return [
        paragraph(status.in_words(assessment)),
        status.standard_plots(assessment, advised(stock)),
    ]


def change(stock: Stock) -> list[Part]:
    """Returns what has changed since the last release, and its main causes."""
    limit, assessment = advised(stock), leading_assessment(stock)
    words = [
        causes.since_last_release(stock, limit) if limit else None,
        changes.status_since(stock, assessment) if assessment else None,
    ]
    return [paragraph(one) for one in words if one]


def main_doubts(stock: Stock, most: int | None = None) -> list[Part]:
    """Returns the doubts that bear on the advice, the worst first."""
    found = doubts.doubts(stock, doubts.behind_the_advice(stock))
    if not found:
        was_judged = any(row.stock == stock.name for row in stock.edition.verdicts)
        words = "No check failed, which does not prove the results right."
        if leading_assessment(stock) and not was_judged:
            words = "These results have no record of the tests of an assessment."
        return [paragraph(words)]
    parts = doubts.as_items(stock, found[:most])
    if more := len(found) - len(found[:most]):
        words = "one lesser doubt" if more == 1 else f"{more} lesser doubts"
        parts.append(paragraph(f"The working paper lists {words} more."))
    return parts


def _reference_points(assessment: Result) -> str:
    basis, points = assessment.basis, assessment("reference_points")
    each = []
    for quantity in ("msy", "fmsy", "ssbmsy" if basis.is_ssb else "bmsy"):
        for row in points.filter(quantity=quantity).to_dicts():
            unit = "" if quantity == "fmsy" else " t"
            value = with_interval(row["estimate"], row["lower"], row["upper"], 2)
            each.append(f"{quantity.upper()} is {value}{unit}")
    defined = f" F is {basis.f_definition}." if "fmsy" in points["quantity"] else ""
    return f"{listed(each)}.{defined}"


def _basis(stock: Stock, assessment: Result) -> list[Part]:
    limit, block = advised(stock), leading_advice(stock)
    lines = {
        "Assessment": assessments.in_brief(assessment),
        "Data": assessments.data_in_brief(assessment),
        "Reference points": _reference_points(assessment),
        "Harvest control rule": management.rule_in_brief(limit) if limit else None,
        "Assumptions": advice.interim_years(block) if block else None,
    }
    return [
        paragraph(Span(f"{name}. ", bold=True), words) for name, words in lines.items() if words
    ]


def parts(stock: Stock) -> list[Part]:
    """Returns the sheet's sections, or none for a stock that has no assessment."""
    assessment, block = leading_assessment(stock), leading_advice(stock)
    if assessment is None:
        return []
    # Advice that failed on its first run has no result, and so has nothing behind it.
    needed = doubts.behind_the_advice(stock) | {
        b.name for b in stock.blocks if b.section == "advice"
    }
    first = "There is no earlier release of these results to compare with."
    return [
        *section(
            "Advice",
            doubts.out_of_date(stock, needed),
            statement(stock),
            authors.paragraphs_in(stock, "advice"),
        ),
        *section("Stock status", state(stock, assessment)),
        *section("Catch options", advice.options_table(stock, block) if block else []),
        *section("Basis of the advice", _basis(stock, assessment)),
        *section("Change since the last release", change(stock) or [paragraph(first)]),
        *section("Doubts, the worst first", main_doubts(stock, _MOST_DOUBTS)),
    ]


def document(stock: Stock) -> Document:
    """Returns the advice sheet."""
    title = stock.setting("title")
    lines = ["Catch advice"] if title else []
    return Document(
        f"{stock.file_name}-advice",
        title or f"Catch advice for {stock.called}",
        [". ".join([*lines, *byline(stock)])],
        parts(stock),
        is_sheet=True,
    )
