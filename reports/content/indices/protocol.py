"""A standardised index, by the 13 steps of the NPFC's protocol. Steps 11 to 13 are here."""

from collections.abc import Iterator

import polars as pl

from reports.content import authors
from reports.content.edition import Result
from reports.content.elements import (
    Part,
    figure,
    joined,
    paragraph,
    section,
    sentences,
    stacked,
    table,
    without_empty_columns,
)
from reports.content.indices import model, records, shared
from reports.content.indices.conditions import conditions
from reports.figures import fields, indices
from reports.wording import fixed, number, span, whole

_MOST_AREAS = 100


def _series(index: Result) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Returns the index and its variants. A block's only series goes by the block's title."""
    rows, variants = index("indices"), index("index_variants")
    titles = index.titles.distinct(rows["category"].unique())
    if len(titles) == 1:
        titles = dict.fromkeys(titles, index.title)
    named = pl.col("category").replace(titles)
    return rows.with_columns(named), variants.with_columns(named)


def summary(index: Result) -> Iterator[Part]:
    """Yields the figure of the index, and what its level stands for."""
    rows, variants = _series(index)
    drawn = ["equal_weighted", "calibration_lower", "calibration_upper"]
    variants = variants.filter(pl.col("variant").is_in(drawn))
    nominal = "mean density" if shared.is_survey(index) else "catch rate"
    caption = (
        f"{index.title}: the index with its {100 * index.settings['interval']:g}% interval, and "
        f"beside the nominal {nominal}."
    )
    data = stacked(index=rows, variants=variants)
    yield figure(index.named("index"), caption, indices.series, rows, variants, data=data)
    if words := conditions(index, index.settings, shared.is_spatial(index)):
        yield paragraph(words)


def _over_the_grid(index: Result) -> Iterator[Part]:
    corrected = "is corrected for bias by the epsilon method (Thorson and Kristensen 2016)"
    yield paragraph(
        "The density is predicted on each cell of the grid, as step 5 says of each variable, and "
        "the cells are weighted by their area. The index "
        f"{corrected if index.settings['bias_correction'] else 'is not corrected for bias'}."
    )
    note = None if index.settings["grid"] else shared.hidden_cells(index, by_year=False)
    for (category,), cells in index("densities").group_by("category", maintain_order=True):
        caption = (
            f"Predicted density of {index.titles.within(category)} in some years, on a log scale."
        )
        yield shared.map_by_year(
            index.named("density", category), caption, cells, "density", "Density", note
        )
    if (centres := index.titles.of_rows(index("distributions"), "category")).height:
        others = index.titles.of_rows(index("counterfactuals"), "category")
        caption = joined(
            "The centre of gravity and the effective area, with their intervals.",
            "Each thin line lets one process alone vary by year." if others.height else None,
        )
        data = stacked(estimates=centres, counterfactuals=others)
        yield figure(
            index.named("distribution"), caption, fields.distribution, centres, others, data=data
        )
    if (shares := index("shift_shares")).height:
        wide = shares.pivot("quantity", index=["category", "process"], values="share")
        yield table(
            index.named("shift_shares"),
            "The share of the centre's movement that each process accounts for. A share below zero "
            "works against the movement.",
            ["Series", "Process", "Eastward", "Northward"],
            (
                [index.titles(row["category"]), row["process"]]
                + [fixed(row.get(key), 2) for key in ("east_km", "north_km")]
                for row in wide.to_dicts()
            ),
        )
    rows, variants = _series(index)
    variants = variants.filter(~pl.col("variant").is_in(["bias_corrected", "relative"]))
    if variants.height:
        caption = joined(
            "The index beside its variants.",
            "The plain one has no bias correction." if "plain" in variants["variant"] else None,
        )
        data = stacked(index=rows, variants=variants)
        yield figure(index.named("variants"), caption, fields.variants, rows, variants, data=data)


def _extraction(index: Result) -> Iterator[Part]:
    """Yields step 11."""
    if shared.is_spatial(index):
        yield from _over_the_grid(index)
        return
    if shared.is_survey(index):
        yield paragraph(
            "Each stratum's mean density is multiplied by its area, and they are summed."
        )
    else:
        corrected = "corrected" if index.settings["bias_correction"] else "not corrected"
        yield sentences(
            "The rate is predicted for each year and area over an expanded grid, as step 5 says "
            "of each variable, and the areas are averaged by their weights.",
            f"The back-transformed rate is {corrected} for bias."
            if index("index_models")["family"][-1] == "lognormal"
            else None,
        )
    areas = index("index_areas")
    of_one_series = areas.filter(category=areas["category"].first())
    totals = of_one_series.group_by("area", maintain_order=True).agg(
        pl.last("km2", "weight"), pl.sum("records")
    )
    caption = joined(
        "The areas and their weights.",
        f"These are the first {_MOST_AREAS}." if totals.height > _MOST_AREAS else None,
    )
    rows = (
        [area, number(km2), fixed(weight, 3), whole(count)]
        for area, km2, weight, count in totals.head(_MOST_AREAS).rows()
    )
    headings = ["Area", "km²", "Weight", "Records"]
    if totals.height:
        yield without_empty_columns(table(index.named("areas"), caption, headings, rows))
    if index("map_cells")["area"].n_unique() > 1:
        yield shared.map_of_areas(index, "The area of each cell's records.")


def _uncertainty(index: Result) -> list[Part]:
    """Returns step 12."""
    if shared.is_survey(index):
        words = (
            "The variance is that of stratified random sampling. The interval is symmetric about "
            "the log, with Satterthwaite's degrees of freedom."
        )
    elif index.method == "glm" and index.settings["bootstrap"]:
        words = (
            f"The CV is by the delta method. The interval is from {index.settings['bootstrap']:,} "
            "resamples of the residuals. Neither allows for the choice of model, or for records "
            "that are not independent."
        )
    else:
        over = "" if index.method == "glm" else ", over the fixed and random effects together"
        words = f"The CV is by the delta method{over}. The interval is symmetric about the log."
    return [paragraph(words)]


def _values(index: Result) -> Iterator[Part]:
    """Yields step 13."""
    rows, _ = _series(index)
    several = rows["category"].n_unique() > 1
    cells = (
        [
            *(row["category"] if several else "", row["year"], number(row["nominal"])),
            *(number(row["estimate"]), fixed(row["cv"], 3), span(row["lower"], row["upper"])),
            row["note"],
        ]
        for row in rows.to_dicts()
    )
    headings = ["Series", "Year", "Nominal", f"Index ({rows['unit'][0]})", "CV"]
    headings += [f"{100 * index.settings['interval']:g}% interval", "Note"]
    caption = f"{index.title}: nominal and standardised values."
    yield without_empty_columns(table(index.named("values"), caption, headings, cells))
    if (steps := index("index_steps"))["step"].n_unique() > 1:
        caption = (
            "Why they differ: the index over its mean as each term joins (blue), beside the step "
            "before (orange)."
        )
        yield figure(index.named("steps"), caption, indices.steps, steps)
    if influence := index("overall_influence")["part", "term", "overall", "trend"].rows():
        yield model.by_part(
            index,
            "overall_influence",
            "How far each term moves the nominal rate in a typical year (Bentley et al. 2012).",
            ["Term", "Overall influence", "Yearly trend"],
            [
                [part, term, f"{overall:.1%}", "" if trend is None else f"{trend:+.2%}"]
                for part, term, overall, trend in influence
            ],
        )


_STEPS = {
    "The data, and what they represent": records.the_data,
    "Literature on what may influence the catch rate": records.literature,
    "Effort, catch and nominal rate in space and time": records.maps,
    "The variables, against the response and each other": records.variables,
    "The explanatory variables": model.variables,
    "The model and the software": model.model,
    "Evaluation and selection": model.evaluation,
    "Diagnostics": model.diagnostics,
    "Parameters": model.parameters,
    "The response and each variable": model.effects,
    "How the index is extracted": _extraction,
    "Uncertainty": _uncertainty,
    "Nominal and standardised values": _values,
}


def steps(index: Result) -> Iterator[Part]:
    """Yields a section for each step."""
    for count, (title, parts) in enumerate(_STEPS.items(), 1):
        found = list(parts(index)) or [paragraph("This step does not apply to this index.")]
        yield from section(f"{count}. {title}", found)


def parts(index: Result) -> list[Part]:
    """Returns the whole report of an index."""
    return [*authors.about(index, with_notes=False), *summary(index), *steps(index)]
