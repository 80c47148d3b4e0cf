"""What an index series must satisfy."""

import polars as pl

from expectations.suite import (
    Check,
    Suite,
    between,
    never,
    never_where,
    not_null,
    plausible_years,
    unique,
)

_SPELLING = pl.col("series").str.normalize("NFKC").str.to_lowercase().str.strip_chars(".")


def _respelt(spelling: pl.Expr) -> pl.Expr:
    return pl.col("series").is_first_distinct() & ~spelling.is_first_distinct()


def _derive(rows: pl.LazyFrame) -> pl.LazyFrame:
    first = pl.col("series").is_first_distinct()
    ratio = pl.col("value") / pl.col("value").median().over("series")
    return rows.with_columns(
        key=pl.format("year {} of {}", "year", "series")
        + pl.format(", month {}", "month").fill_null(""),
        respelt=_respelt(_SPELLING),
        typical_cv=pl.when(first).then(pl.col("cv").median().over("series")),
        distance=pl.when(ratio > 0, ratio.is_finite()).then(ratio.log10().abs()),
    )


SUITE = Suite(
    "index",
    _derive,
    (
        plausible_years(),
        Check(
            "series_named",
            "Every value belongs to a series.",
            cause="the value for {year} has no series name",
            **not_null("series"),
        ),
        Check(
            "one_spelling",
            "No two series differ only in case or width.",
            cause="{series} is spelt otherwise in an earlier row, which would split the series",
            **never("respelt"),
        ),
        Check(
            "alike_names",
            "No two series differ only in spaces or punctuation.",
            cause="{series} is much like the name of an earlier series, and counts apart from it",
            action="warn",
            **never_where(_respelt(_SPELLING.str.replace_all(r"[\W_]", "")) & ~pl.col("respelt")),
        ),
        Check(
            "one_unit",
            "Each series has one unit.",
            cause="{series} is in {unit} here, and in another unit in an earlier row",
            **never_where(pl.col("unit") != pl.col("unit").first().over("series")),
        ),
        Check(
            "no_repeated_years",
            "Each series has one value a year.",
            cause="{key} is repeated. If the file holds several series, name their column "
            "as columns.series.",
            **unique("key"),
        ),
        Check(
            "positive_values",
            "Values are above zero, as models fit their logs.",
            cause="the value for {key} is zero or negative ({value:g}). If that means no "
            "value, list it under missing.",
            **between("value", min_value=0, strict_min=True),
        ),
        Check(
            "no_negative_cv",
            "No CV or SE is negative.",
            cause="the CV for {key} is negative ({cv:g})",
            **between("cv", min_value=0),
        ),
        Check(
            "cv_is_a_fraction",
            "A series' median CV is at most 3.",
            cause="the median CV of {series} is {typical_cv:g}. If it is in percent, name "
            "its column as cv_percent.",
            **between("typical_cv", max_value=3),
        ),
        Check(
            "cv_not_tiny",
            "A series' median CV is at least 0.01.",
            cause="the median CV of {series} is only {typical_cv:.2g}. Is a fraction being "
            "read as a percentage, or a log-scale SE as se?",
            action="warn",
            **between("typical_cv", min_value=0.01),
        ),
        Check(
            "steady_units",
            "Values are within 300-fold of their series' median.",
            cause="the value for {key} ({value:g}) is over 300 times, or under 1/300 of, "
            "the series' median. Did the unit change?",
            action="warn",
            **between("distance", max_value=2.477),
        ),
    ),
    shares_lines=True,
)
