"""Analyses that serve the indices and assessments: strata, gears, ages, simulations, steepness."""

from collections.abc import Iterator

import polars as pl

from reports.content import authors
from reports.content.edition import Result, Stock
from reports.content.elements import Part, Span, figure, joined, paragraph, section, stacked, table
from reports.content.elements import without_empty_columns as trimmed
from reports.content.indices import shared
from reports.figures import biology, fields
from reports.wording import fixed, level, number, percent, span, whole


def _calibration(block: Result) -> Iterator[Part]:
    rows = block("calibrations")
    for row in rows.to_dicts():
        yield paragraph(
            f"{row['gear']} catches ",
            Span(number(row["estimate"]), bold=True),
            f" times as much as {row['reference']} for the same effort ({level(rows)} interval "
            f"{span(row['lower'], row['upper'])}).",
        )
    yield shared.parameter_table(block, "The parameters of the calibration.")
    yield from shared.residual_figures(block, "Quantile residuals.")


def _ages(block: Result) -> Iterator[Part]:
    keys, weights = block("age_length_keys"), block("length_weight")
    caption = joined(
        "The age-length keys. Thick lines are the mean of the yearly keys.",
        "Beside them is each year's length-weight curve." if weights.height else None,
    )
    data = stacked(keys=keys, length_weight=weights)
    yield figure(block.named("keys"), caption, biology.ageing, keys, weights, data=data)
    yield from shared.residual_figures(block, "Residuals of log weight, in SDs.")


def _strata(block: Result) -> Iterator[Part]:
    yield shared.map_of_areas(block, "The strata of the cells that have records.")
    yield table(
        block.named("strata"),
        "The strata.",
        ["Stratum", "Cells", "km²", "Records", "Mean catch rate"],
        (
            [area, whole(cells), number(km2), whole(records), number(rate)]
            for area, cells, km2, records, rate in block("area_strata")[
                "area", "cells", "km2", "records", "rate"
            ].rows()
        ),
    )
    tried, name = block("strata_search").to_dicts(), block.named("search")
    if block.method == "binary":
        caption = f"The cuts that were made, of {whole(len(tried) - 1)} tried."
        cuts = ([row["strata"], row["cut"], fixed(row["aic"], 1)] for row in tried if row["chosen"])
        yield table(name, caption, ["Strata", "Cut", "AIC"], cuts)
        return
    rows = (
        [
            *(row["strata"], number(row["objective"]), fixed(row["silhouette"], 2)),
            *(fixed(row["aic"], 1), "chosen" if row["chosen"] else row["failure"]),
        ]
        for row in tried
    )
    headings = ["Strata", "Mean distance to the medoid", "Silhouette", "AIC", "Outcome"]
    yield trimmed(table(name, "Each number of strata that was tried.", headings, rows))


def _simulation(block: Result) -> Iterator[Part]:
    errors, scores = block("simulation_errors"), block("simulation_scores")
    caption = (
        f"Simulated samples from the densities of {block.titles.within(block.settings['truth'])}. "
        "A point is a replicate, and colours are the same in every panel."
    )
    data = stacked(errors=errors, scores=scores)
    yield figure(block.named("errors"), caption, fields.simulation, errors, scores, data=data)
    trials = scores.group_by("sampling", "treatment", maintain_order=True)
    means = trials.agg(pl.len(), pl.count("failure"), pl.mean("rmse", "slope"))
    yield table(
        block.named("scores"),
        "How well each treatment of space recovers the true index.",
        ["Sampling", "Treatment", "Replicates", "Failed", "Mean RMSE", "Mean slope"],
        ([*row, fixed(rmse, 3), fixed(slope, 2)] for *row, rmse, slope in means.rows()),
    )


def _steepness(block: Result) -> Iterator[Part]:
    densities = block.titles.of_rows(block("steepness_densities"), "scenario")
    elasticities = block.titles.of_rows(block("elasticities"), "parameter")
    rows = block("steepness")
    caption = (
        "The steepness of simulated populations. An elasticity is the percentage change in "
        "steepness for 1% more of a parameter's size, at the means."
    )
    data = stacked(densities=densities, elasticities=elasticities)
    yield figure(
        block.named("spread"), caption, biology.steepness, densities, elasticities, data=data
    )
    yield table(
        block.named("steepness"),
        "Steepness. The figures after the share that persists, with a steepness above 0.2, are of "
        "those populations.",
        [
            *("Scenario", "At the means", "Persisting", "Mean", "Median"),
            *(f"{level(rows)} interval", "CV", "Beta a", "Beta b"),
        ],
        (
            [
                *(block.titles(row["scenario"]), fixed(row["at_means"], 2)),
                *(percent(row["persisting"]), fixed(row["mean"], 2), fixed(row["median"], 2)),
                *(span(row["lower"], row["upper"]), fixed(row["cv"], 2)),
                *(number(row["beta_a"]), number(row["beta_b"])),
            ]
            for row in rows.to_dicts()
        ),
    )


_BY_SECTION = {
    "strata": _strata,
    "calibrations": _calibration,
    "ages": _ages,
    "simulations": _simulation,
    "steepness": _steepness,
}


def parts(stock: Stock) -> list[Part]:
    """Returns a section for each of the stock's supporting analyses."""
    return [
        part
        for block in stock.results(*_BY_SECTION)
        for part in section(block.title, authors.about(block), _BY_SECTION[block.section](block))
    ]
