"""What a catch series must satisfy."""

import polars as pl

from expectations import common
from expectations.suite import Check, Suite, between, never, not_null, null, plausible_years, unique
from expectations.totals import sums_in_any_way
from ingest.tables.table import is_total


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
            )
            .str.normalize("NFKC")
            .str.to_lowercase(),
        )
    )


def _with_sums(rows: pl.LazyFrame) -> pl.LazyFrame:
    """Adds `_surely` and `_perhaps`: why a row is, or may be, a total."""
    read = rows.collect()
    found = sums_in_any_way(read, "amount", ["fleet", "season"], ["year", "counted"])
    equals = pl.format("it equals {}", "parts")
    return (
        read.hstack(found)
        .lazy()
        .with_columns(
            _surely=pl.when("double_counted")
            .then(pl.lit("it is labelled so"))
            .when("sure")
            .then(equals),
            _perhaps=pl.when(~pl.col("sure") & ~pl.col("double_counted")).then(equals),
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
            cause="{key} is repeated. If another column tells the rows apart, name it in "
            "columns.fleet or columns.season, or choose rows with select.",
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
            cause="a gap in the catch: it is missing for {key}. Write 0 if nothing was caught, "
            "or set blank_is_zero if a blank or a dash means that.",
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
            cause="{key} looks like a total of the year's other rows, and would count them twice: "
            '{_surely}. Set checks.no_totals_among_parts = "set_aside" to leave such rows out, or '
            '"off" if they are no totals.',
            derive=_with_sums,
            finds="expected",
            real=False,
            **null("_surely"),
        ),
        Check(
            "no_likely_totals",
            "No row equals the sum of others in too few years to be sure that it is their total.",
            cause="{key} may be a total, which would count other rows twice: {_perhaps}. Set "
            'checks.no_likely_totals = "set_aside" to leave such rows out, or "off" if it is '
            "chance.",
            action="warn",
            derive=_with_sums,
            finds="expected",
            real=False,
            **null("_perhaps"),
        ),
        common.one_spelling("fleet"),
        common.one_spelling("season"),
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
    shares_lines=True,
)
