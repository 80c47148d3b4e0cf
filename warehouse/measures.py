"""The few figures by which two results are compared."""

from typing import NamedTuple

import polars as pl

from warehouse.reader import VersionReader


class Measure(NamedTuple):
    quantity: str  # catch_t, uncapped_t, msy, b_over_bmsy or f_over_fmsy
    rule: str | None = None
    in_year: int | None = None  # without it, each result's own last year


Measured = dict[Measure, tuple[int | None, float | None]]  # the year, and the value


def limits(advice: pl.DataFrame, quantity: str = "catch_t") -> Measured:
    """Returns each rule's year and catch limit, or its uncapped_t, from a table of advice."""
    rows = advice["rule", "year", quantity].rows()
    return {Measure(quantity, rule): (year, tonnes) for rule, year, tonnes in rows}


def status(path: pl.DataFrame, points: pl.DataFrame, in_year: int | None = None) -> Measured:
    """Returns B/BMSY, F/FMSY and MSY, from trajectories and reference points.

    `in_year` adds the stock's size in that year.
    """
    found = Measured()
    for measure in (
        Measure("b_over_bmsy"),
        *([Measure("b_over_bmsy", in_year=in_year)] if in_year else []),
        Measure("f_over_fmsy"),
    ):
        rows = path.filter(quantity=measure.quantity)
        rows = rows.filter(year=measure.in_year or pl.max("year"))
        found[measure] = rows["year", "estimate"].row(0) if rows.height else (None, None)
    return found | {Measure("msy"): (None, points.filter(quantity="msy")["estimate"][0])}


def of_assessment(reader: VersionReader, in_year: int | None = None) -> Measured:
    """Returns the `status` of an assessment's stored version."""
    return status(reader("trajectories"), reader("reference_points"), in_year)


def shared_year(old: VersionReader, new: VersionReader) -> int | None:
    """Returns the last year of two assessments' histories, if one goes on beyond it."""
    ends = {of_assessment(reader)[Measure("b_over_bmsy")][0] or 0 for reader in (old, new)}
    return min(ends) if len(ends) > 1 else None
