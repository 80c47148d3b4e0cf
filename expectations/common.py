"""Checks that several kinds of records share."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import polars as pl

from expectations.suite import Check, between, literal, never_where, not_null, null, plausible_years
from ingest.sources.zeros import group_of
from ingest.tables.records import FAULT
from ingest.tables.table import is_total

Action = Literal["stop", "set_aside", "warn"]
# A 1,000-fold change of unit, less what a stock's own rate may do in a few years.
_UNIT_STEP = 100


def readable(action: Action = "set_aside") -> Check:
    """Returns the check that the reader found no fault in a row."""
    return Check(
        "readable_rows",
        "Every cell in use can be read.",
        cause=f"{{{FAULT}}}",
        action=action,
        **null(FAULT),
    )


def given(column: str, what: str, action: Action = "set_aside") -> Check:
    """Returns the check that a column is not blank. `what` is its name in messages."""
    return Check(
        f"{what.replace(' ', '_')}_given",
        f"The {what} is given.",
        cause=f"no {what} is given",
        action=action,
        needs=(column,),
        **not_null(column),
    )


def dated(action: Literal["stop", "set_aside"] = "set_aside") -> list[Check]:
    """Returns the checks that each row has a plausible year."""
    return [given("year", "year", action), plausible_years(action)]


def positive(column: str, what: str, action: Action = "set_aside") -> Check:
    """Returns the check that a column's values are above zero."""
    return Check(
        f"positive_{what.replace(' ', '_')}",
        f"The {what} is above zero.",
        cause=f"the {what} is {{{column}:g}}",
        action=action,
        needs=(column,),
        **between(column, min_value=0, strict_min=True),
    )


def not_negative(column: str, what: str, action: Action = "set_aside") -> Check:
    """Returns the check that a column's values are zero or more."""
    return Check(
        f"no_negative_{what}",
        f"No {what} is negative.",
        cause=f"the {what} is negative ({{{column}:g}}). If that means no value, list it "
        "under missing.",
        action=action,
        needs=(column,),
        real=False,
        **between(column, min_value=0),
    )


def no_totals(*labels: str) -> Check:
    """Returns the check that sets aside a row labelled as a total in one of these columns."""
    totals = (
        is_total(pl.selectors.by_name(name, require_all=False).as_expr(), name in ("vessel", "tow"))
        for name in labels
    )
    among_others = [total & ~total.all() for total in totals]
    return Check(
        "no_totals_among_parts",
        "No row is a total of other rows.",
        cause="it is labelled as a total, and would count other rows twice",
        action="set_aside",
        finds="expected",
        real=False,
        **never_where(pl.any_horizontal(*among_others, pl.lit(False))),
    )


def one_spelling(column: str, action: Action = "warn") -> Check:
    """Returns the check that no two labels differ only in case, spaces or leading zeros."""
    label = pl.col(column)
    plain = label.str.normalize("NFKC").str.to_lowercase().str.replace_all(r"^0+| |\.$", "")

    def derive(rows: pl.LazyFrame) -> pl.LazyFrame:
        labels = rows.select(label.unique(maintain_order=True)).drop_nulls().collect()
        later = labels.with_columns(_earlier=label.first().over(plain)).filter(
            label != pl.col("_earlier")
        )
        if later.is_empty():
            return rows.with_columns(_earlier=pl.lit(None, pl.Boolean))
        return rows.join(later.lazy(), on=column, how="left", maintain_order="left")

    return Check(
        f"one_spelling_of_{column}",
        f"No two values of {column} differ only in case, spaces or leading zeros.",
        cause=f"the {column} {{{column}}} is {{_earlier}} in an earlier row, and would count apart",
        action=action,
        derive=derive,
        needs=(column,),
        **null("_earlier"),
    )


def listed_category(groups: Mapping[str, Sequence[str]], or_blank: bool = True) -> list[Check]:
    """Returns the check that keeps only the listed categories, or no check if none is listed."""
    category = pl.col("category")
    check = Check(
        "listed_category",
        "The row is of one of the categories listed.",
        cause="{category} is not listed under categories",
        action="set_aside",
        finds="selection",
        real=False,
        **never_where(group_of(category, groups).is_null() & ~(category.is_null() & or_blank)),
    )
    return [check] if groups else []


def of_known_tow(block: str, tows: pl.Series) -> Check:
    """Returns the check that each row belongs to one of a block's tows."""
    return Check(
        "no_orphans",
        f"The row belongs to a tow of {block}.",
        cause=f"its tow, {{tow}}, is not among the clean rows of {literal(block)}",
        action="set_aside",
        **never_where(~pl.col("tow").is_in(tows.implode()).fill_null(False)),
    )


def steady_units(
    value: pl.Expr, what: str, by: str, action: Action, step: float = _UNIT_STEP, fewest: int = 10
) -> Check:
    """Returns a check of the yearly median of the positive values against the ten years before.

    A year needs `fewest` such values to have a median.
    """

    def derive(rows: pl.LazyFrame) -> pl.LazyFrame:
        group = pl.col(by) if by in rows.collect_schema() else pl.lit(0)
        whose = (
            pl.format(" of {}", group).fill_null("") if by in rows.collect_schema() else pl.lit("")
        )
        rows = rows.with_columns(_group=group.hash())
        median = pl.col("_median")
        years = (
            rows.select("year", "_group", _value=value)
            .filter(pl.col("_value") > 0, pl.col("_value").is_finite())
            .group_by("_group", "year")
            .agg(_median=pl.median("_value"), _count=pl.len())
            .filter(pl.col("_count") >= fewest)
            .sort("year")
            .with_columns(
                _ratio=median / median.rolling_median(10, min_samples=1).shift().over("_group")
            )
            .select("_group", "year", "_ratio")
            .collect()
        )
        odd = years.filter(~pl.col("_ratio").is_between(1 / step, step))
        if odd.is_empty():
            return rows.with_columns(_ratio=pl.lit(None, pl.Float64), _whose=pl.lit(None))
        rows = rows.with_columns(_whose=whose)
        return rows.join(odd.lazy(), on=["_group", "year"], how="left", maintain_order="left")

    bounds: dict[str, Any] = {"min_value": 1 / step, "max_value": step}
    return Check(
        "steady_units",
        f"Each year's median {what} is within {step:g}-fold of earlier years'.",
        cause=f"the median {what}{{_whose}} in {{year}} is {{_ratio:.2g}} times that of "
        "earlier years. "
        "Did a unit change?",
        action=action,
        derive=derive,
        needs=("year",),
        **between("_ratio", **bounds),
    )
