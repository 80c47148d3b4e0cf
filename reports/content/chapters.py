"""The chapters that the working paper and the site both have."""

from collections.abc import Sequence

from reports.content import (
    advice,
    ages,
    authors,
    diagnostics,
    evaluations,
    fits,
    projections,
    status,
)
from reports.content.edition import Result, Stock
from reports.content.elements import Part, See, Span, paragraph, section
from reports.content.limits import fits_behind, leading_advice, leading_assessment
from reports.content.methods import assessments, management


def behind_the_advice(stock: Stock) -> list[Result]:
    """Returns the leading assessment, after the fits that it is made of."""
    leader = leading_assessment(stock)
    if leader is None:
        return []
    names = {leader.name, *(fit.name for fit in fits_behind(leader))}
    return [one for one in stock.results("assessments") if one.name in names]


def methods(stock: Stock) -> list[Part]:
    """Returns the methods of the assessments and of the advice."""
    leader, runs = leading_assessment(stock), stock.results("assessments")
    described = [
        part
        for run in runs
        for part in (
            *(
                [paragraph(Span(f"{run.title}. ", bold=True), run.description)]
                if run.description
                else []
            ),
            *authors.notes_on(run),
        )
    ]
    found = [*authors.paragraphs_in(stock, "methods"), *section("The runs", described)]
    found += assessments.parts(stock)
    blocks = stock.results("advice")
    for block in blocks:
        title = "Harvest control rules" + (f" of {block.called}" if len(blocks) > 1 else "")
        found += section(title, management.parts(block))
    return found + section("Symbols", [status.symbols(leader)] if leader else [])


def results(stock: Stock, by_age: Sequence[Result]) -> list[Part]:
    """Returns the state of the stock, the comparison of runs, and these fits' age structure."""
    leader = leading_assessment(stock)
    if leader is None:
        return authors.paragraphs_in(stock, "results")
    tables = list(status.reference_table(leader, status.other_runs(stock, leader)))
    history, kobe, yearly = (
        status.trajectories(leader),
        status.kobe_plot(leader),
        status.by_year(leader),
    )
    guide = paragraph(
        *(f"{status.in_words(leader)} ", See(tables[0].name), " has the reference points, "),
        *(See(history.name), " and ", See(yearly.name), " the stock's history, and "),
        *(See(kobe.name), " its path against the values at MSY."),
    )
    # A fit has these among its diagnostics.
    errors = [] if diagnostics.has_data(leader) else fits.process_errors(leader)
    found = [
        *authors.paragraphs_in(stock, "results"),
        *section("Status and reference points", [guide, *tables]),
        *section("Trajectories", [history, yearly], errors),
        *section("Kobe plot", [kobe]),
        *section("Comparison of runs", status.comparison(stock)),
    ]
    for fit in by_age:
        found += section(f"Age structure of {fit.called}", ages.parts(fit))
    return found


def catch_advice(stock: Stock) -> list[Part]:
    """Returns the limits and catch options of each advice block, the leading one first."""
    blocks = sorted(stock.results("advice"), key=lambda one: one != leading_advice(stock))
    if len(blocks) == 1:
        return [*authors.about(blocks[0]), *advice.in_full(stock, blocks[0])]
    each = (section(b.title, authors.about(b), advice.in_full(stock, b)) for b in blocks)
    return [part for parts in each for part in parts]


def outlook(stock: Stock) -> list[Part]:
    """Returns each block of projections."""
    each = (
        section(block.title, projections.parts(block)) for block in stock.results("projections")
    )
    return [*authors.paragraphs_in(stock, "projections"), *(part for one in each for part in one)]


def strategies(stock: Stock) -> list[Part]:
    """Returns each management strategy evaluation."""
    each = (section(block.title, evaluations.parts(block)) for block in stock.results("mse"))
    return [part for one in each for part in one]
