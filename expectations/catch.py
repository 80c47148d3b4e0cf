"""What a catch series must satisfy."""

import polars as pl

from expectations.suite import Check, Suite, between, never, not_null, plausible_years, unique
from warehouse.readers.table import is_total


def _derive(rows: pl.LazyFrame) -> pl.LazyFrame:
    year = pl.col("year")
    years = (
        rows.group_by("year")
        .agg(total=pl.col("amount").sum(), count=pl.len(), before=pl.any("equilibrium"))
        .sort("year")
        .with_columns(
            missing_years=year.diff().fill_null(1) - 1,
            year_before=year.shift(),
            first_missing=year.shift() + 1,
            jump=pl.when(
                pl.col("total") > 0, pl.col("total").shift() > 0, ~pl.col("before").shift()
            )
            .then((pl.col("total") / pl.col("total").shift()).log10().abs())
            .otherwise(0.0),
            thin=((year == year.max()) & (pl.col("count") < pl.col("count").shift())).fill_null(
                False
            ),
        )
    )
    first = year.is_first_distinct()
    total = is_total(pl.col("season")) | is_total(pl.col("fleet"))
    return (
        rows.with_columns(double_counted=total & (~total).any().over("year"))
        .join(years, on="year", maintain_order="left")
        .with_columns(
            pl.col("missing_years", "jump") * first,
            pl.col("thin") & first,
            key=pl.concat_str(
                "year " + year.cast(pl.String),
                "season " + pl.col("season"),
                "fleet " + pl.col("fleet"),
                separator=", ",
                ignore_nulls=True,
            ).str.to_lowercase(),
        )
    )


SUITE = Suite(
    "catch",
    _derive,
    (
        plausible_years(),
        Check(
            "no_repeated_years",
            "Each year, season and fleet appears once.",
            cause="{key} is repeated",
            **unique("key"),
        ),
        Check(
            "no_gaps",
            "No year is missing between the first and the last.",
            cause="a gap in the catch years: {first_missing} is missing, as {year} follows "
            "{year_before}",
            last=True,
            **between("missing_years", max_value=0),
        ),
        Check(
            "no_blank_catch",
            "No catch is blank inside the series.",
            cause="a gap in the catch: it is missing for {key}. Write 0 if nothing was caught.",
            **not_null("amount"),
        ),
        Check(
            "no_negative_catch",
            "No catch is negative.",
            cause="the catch for {key} is negative ({amount:g})",
            **between("amount", min_value=0),
        ),
        Check(
            "no_negative_se",
            "No SE is negative.",
            cause="the SE for {key} is negative ({se_log:g})",
            **between("se_log", min_value=0),
        ),
        Check(
            "no_totals_among_parts",
            "No row is a total of other rows.",
            cause="{key} looks like a total of the year's other rows, and would count them twice",
            **never("double_counted"),
        ),
        Check(
            "steady_units",
            "The total changes less than 300-fold from one year to the next.",
            cause="the total for {year} is over 300 times, or under 1/300 of, that for "
            "{year_before}. Did the unit change?",
            action="warn",
            **between("jump", max_value=2.477),
        ),
        Check(
            "last_year_complete",
            "The last year has as many seasons and fleets as the one before.",
            cause="{year} has fewer rows than {year_before}. Is its catch complete?",
            action="warn",
            last=True,
            **never("thin"),
        ),
    ),
)
