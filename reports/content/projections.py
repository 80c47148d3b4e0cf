"""Projections: their scenarios, paths, risks and the Kobe strategy matrix."""

from collections.abc import Iterator

import polars as pl

from reports.content import authors
from reports.content.edition import Result
from reports.content.elements import (
    Part,
    figure,
    joined,
    sentences,
    stacked,
    table,
    without_empty_columns,
)
from reports.content.methods.management import fishing_in_words
from reports.content.status import labelled
from reports.figures import management as draw
from reports.wording import level, limit_point, number, percent, with_interval, years

_MOST_YEARS = 12  # in a strategy matrix


def _method(block: Result) -> Part:
    given, refits = block.settings, block("bootstraps")
    like = given.get("recruitment_years") or given.get("calendar_settings", {}).get(
        "recruitment_years"
    )
    correlation = given.get("autocorrelation")
    if isinstance(correlation, float) and correlation:
        correlation = f"{correlation:g}"
    lag = given.get("calendar_settings", {}).get("biomass_lag")
    scenarios = given["scenarios"].values()
    may_lag = lag != 0 and (lag is not None or not block.basis.is_ssb)
    return sentences(
        f"The stock of {block.titles.within(given['assessment'])} is projected for "
        f"{given['years']} years after the last catch, and all scenarios meet the same deviations.",
        None if given.get("process_error", True) else "Each deviation is its expected value.",
        f"The future resembles {years(*like)}." if isinstance(like, list) else None,
        f"The future resembles the last {like} years." if isinstance(like, int) else None,
        f"The deviations' autocorrelation is {correlation}." if correlation else None,
        f"Of {refits.height} bootstrap refits, {refits['failure'].count() or 'none'} failed and "
        "had to be left out."
        if refits.height
        else None,
        "A stated F applies to the stock of the same year, and a rule may see that of an earlier "
        "one. So the catch at FMSY here can differ from the limit of a rule that fishes at FMSY."
        if may_lag and any(one.get("f") or one.get("f_over_fmsy") for one in scenarios)
        else None,
    )


def _paths(block: Result) -> Iterator[Part]:
    basis, rows = block.basis, block.titles.of_rows(block("projections"), "scenario")
    rows, of = rows.drop("assessment"), block.titles.within(block.settings["assessment"])
    are_medians = basis.is_posterior or block("projection_percentiles").height
    caption = (
        f"The {'medians' if are_medians else 'deterministic paths'} of {of} under each scenario."
    )
    shown = labelled(rows, basis, ("b_over_bmsy", "catch")).drop("se", "lower", "upper", "level")
    yield figure(block.named("paths"), caption, draw.projections, shown, basis)
    ratio = labelled(rows, basis, ("b_over_bmsy",))
    single = block.titles.of_rows(block("projection_paths"), "scenario").drop("assessment")
    single = single.filter(pl.col("path") <= draw.SHOWN_PATHS, quantity="b_over_bmsy")
    caption = joined(
        f"{basis.label('b_over_bmsy')} under each scenario, with {level(rows)} intervals.",
        "Thin lines are single futures." if single.height else None,
    )
    data = stacked(summary=ratio, single_futures=single)
    yield figure(block.named("intervals"), caption, draw.projection_bands, ratio, single, data=data)


def _outcomes(block: Result) -> Part:
    paths, risks, totals = (block(f"projection{end}") for end in ("s", "_risks", "_totals"))
    end, size, rows = max(risks["year"]), block.basis.symbol, []
    for risk in risks.filter(year=end).to_dicts():
        name = risk["scenario"]
        last = paths.filter(scenario=name, year=end)["quantity", "estimate", "lower", "upper"]
        estimates = {
            key: with_interval(value, low, high, 2) for key, value, low, high in last.rows()
        }
        total = totals.filter(scenario=name, last_year=end)["estimate"].to_list()
        chances = ("p_above_bmsy", "p_overfishing", "p_below_limit", "p_collapsed")
        rows.append(
            [
                *(block.titles(name), estimates["b_over_bmsy"], estimates["catch"]),
                number(total[0], 2) if total else "",
                *("" if risk[key] is None else percent(risk[key]) for key in chances),
            ]
        )
    headings = [
        *("Scenario", block.basis.label("b_over_bmsy"), "Catch (t)"),
        f"Total catch from {totals['first_year'].first()!s} (t)",
        *(f"P({size} ≥ {size}MSY)", "P(F > FMSY)"),
        *(f"P({size} < {limit_point(block.settings, size)})", "P(shortfall)"),
    ]
    caption = (
        f"The outcome of each scenario in {end}, with {level(paths)} intervals. A shortfall is a "
        "year, up to then, in which the stock was too small to give the catch."
    )
    return without_empty_columns(table(block.named("outcomes"), caption, headings, rows))


def _strategy_matrix(block: Result) -> Iterator[Part]:
    matrix, size = block("strategy_matrix"), block.basis.symbol
    shown = matrix["year"].unique().sort()
    shown = shown.gather_every(1 + (shown.len() - 1) // _MOST_YEARS)
    matrix = matrix.filter(pl.col("year").is_in(shown.to_list())).sort("catch_t", "year")
    for column, event in (
        ("p_no_overfishing", "F ≤ FMSY"),
        ("p_above_bmsy", f"{size} ≥ {size}MSY"),
        ("p_green", f"F ≤ FMSY and {size} ≥ {size}MSY"),
    ):
        rows = matrix.pivot("year", index="catch_t", values=column).rows()
        met = frozenset(
            (i, j) for i, row in enumerate(rows) for j, p in enumerate(row) if j and p >= 0.5
        )
        caption = joined(
            f"Kobe strategy matrix: the probability that {event}, under a constant catch from "
            f"{shown[0]}.",
            "Shaded cells are at 50% or more." if met else None,
        )
        cells = ([f"{catch:,.10g}", *map(percent, chances)] for catch, *chances in rows)
        name = block.named("strategy_matrix", column.removeprefix("p_"))
        yield table(name, caption, ["Catch (t)", *shown], cells, good=met)


def _by_year(block: Result) -> Part:
    size, keys = block.basis.symbol, ("5", "25", "50", "75", "95")
    catches = block("projection_percentiles").filter(quantity="catch")
    wide = catches.pivot("percentile", index=["scenario", "year"], values="value")
    rows = block("projection_risks").join(wide, on=["scenario", "year"], maintain_order="left")
    return table(
        block.named("by_year"),
        "Each scenario by year, with percentiles of the catch in tonnes.",
        ["Scenario", "Year", f"P({size} ≥ {size}MSY)", *(f"{key}%" for key in keys)],
        (
            [block.titles(name), year, percent(chance), *map(number, percentiles)]
            for name, year, chance, *percentiles in rows[
                "scenario", "year", "p_above_bmsy", *keys
            ].rows()
        ),
        is_detail=True,
    )


def parts(block: Result) -> Iterator[Part]:
    """Yields all that is said of one block of projections."""
    yield from authors.about(block)
    yield _method(block)
    has_paths = block("projections").height > 0
    if has_paths:
        rows = (
            [block.titles(name), fishing_in_words(block, given)]
            for name, given in block.settings["scenarios"].items()
        )
        caption = "The scenarios of the projection."
        yield table(block.named("scenarios"), caption, ["Scenario", "Fishing"], rows)
        yield from _paths(block)
        yield _outcomes(block)
    if block("strategy_matrix")["catch_t"].n_unique() > has_paths:
        yield from _strategy_matrix(block)
    if block("projection_percentiles").height:
        yield _by_year(block)
