"""The checks and filters of derived records."""

import polars as pl

from expectations.own import rule
from expectations.suite import Check, Suite, literal, null, suite_of
from ingest.derived.columns import reason_column
from ingest.derived.settings import RecordsSettings


def suite(settings: RecordsSettings) -> Suite:
    """Returns the filters and then the checks, so that the checks see only the records wanted."""
    filters = (
        Check(
            name,
            formula,
            action="set_aside",
            finds="selection",
            **rule(f"filters.{name}", formula, unknown_fails=True),
        )
        for name, formula in settings.filters.items()
    )
    found = (
        Check(
            f"{name}_found",
            f"Every record has a value of {name}.",
            cause=f"it has no {literal(name)}: {{{reason_column(name)}}}",
            action="warn",
            **null(reason_column(name)),
        )
        for name in settings.columns
    )
    return suite_of("records", *filters, *found)


def after(source: pl.DataFrame, own: pl.DataFrame) -> pl.DataFrame:
    """Returns the derived records' filtering table, led by the steps of their source's."""
    start, steps = own.head(1), own.slice(1)
    if start["remaining"][0] != source["remaining"][-1]:
        about = pl.lit("Clean rows: one for each category, bin or filled zero")
        steps = pl.concat(
            [start.with_columns(check_name=pl.lit("clean_rows"), description=about), steps]
        )
    return pl.concat([source.drop("step"), steps], how="vertical_relaxed").with_row_index("step")
