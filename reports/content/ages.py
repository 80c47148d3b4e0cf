"""A stock by age: its cohorts, equilibria, selectivity, life history and parameters."""

from collections.abc import Iterator

import polars as pl

from reports.content.edition import Result
from reports.content.elements import Part, figure, joined, stacked, table, without_empty_columns
from reports.content.methods.priors import key_label, prior_in_words
from reports.content.status import interval_name, labelled
from reports.figures import ages as draw
from reports.wording import number, span


def _parameters(fit: Result) -> Part:
    checked = fit("parameters").join(
        fit("parameter_checks"), on="parameter", how="left", maintain_order="left"
    )
    rows = (
        [
            *(key_label(row["parameter"]), number(row["estimate"], 4), number(row["se"], 2)),
            *(span(row["lower_bound"], row["upper_bound"]), prior_in_words(row["prior"])),
            "At a bound" if row["at_bound"] else "",
        ]
        for row in checked.to_dicts()
    )
    headings = ["Parameter", "Estimate", "SE", "Bounds", "Prior", "Note"]
    caption = f"{fit.title}: the estimated parameters."
    return without_empty_columns(
        table(fit.named("parameters"), caption, headings, rows, is_detail=True)
    )


def parts(fit: Result) -> Iterator[Part]:
    """Yields the age structure of a fit, if it has one."""
    numbers, basis, path = fit("numbers_at_age"), fit.basis, fit("trajectories")
    if numbers.is_empty():
        return
    cohorts = draw.against_mean(numbers)
    yearly = labelled(path, basis, ("recruitment_deviation", "ssb", "dynamic_b0"))
    caption = (
        f"{fit.title}: each age's number over its mean, the recruitment deviations, and SSB "
        "(blue). Dynamic B0 (grey) is the SSB with the same deviations and no fishing. Bars and "
        f"bands are {interval_name(path, basis)}s."
    )
    data = stacked(cohorts=cohorts, trajectories=yearly)
    yield figure(fit.named("cohorts"), caption, draw.dynamics, yearly, cohorts, data=data)

    curve, years = fit("yield_curve"), labelled(path, basis, ("ssb", "recruitment"))
    points = fit("reference_points").filter(pl.col("quantity").is_in(["msy", "fmsy", "ssbmsy"]))
    caption = (
        f"{fit.title}: the equilibrium yield under the reference years' fishing, with MSY marked, "
        "and each year's recruits about the stock-recruit curve."
    )
    data = stacked(equilibria=curve, years=years, reference_points=points)
    yield figure(fit.named("equilibria"), caption, draw.equilibria, curve, years, points, data=data)

    selectivity = fit.titles.of_rows(fit("selectivities"), "fleet")
    has_length = pl.col("axis").eq("length").any().over("fleet")
    selectivity = selectivity.filter((pl.col("axis") == "length") | ~has_length)
    caption = joined(
        f"{fit.title}: the selectivity of each fleet.",
        "Lengths are in cm." if "length" in selectivity["axis"] else None,
        "A dashed line is the males'." if "male" in selectivity["sex"] else None,
    )
    yield figure(fit.named("selectivity"), caption, draw.selectivity, selectivity)

    biology = fit("biology_at_age")
    caption = joined(
        f"{fit.title}: life history by age, on 1 January.",
        "The band holds 95% of the fish." if biology["length_cm"].count() else None,
    )
    yield figure(fit.named("life_history"), caption, draw.biology, biology)
    yield _parameters(fit)
