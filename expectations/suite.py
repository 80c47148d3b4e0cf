"""A check is one expectation and what failing it does. A suite is checks in order."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import polars as pl

Derive = Callable[[pl.LazyFrame], pl.LazyFrame]


def _as_they_are(rows: pl.LazyFrame) -> pl.LazyFrame:
    return rows


@dataclass(frozen=True)
class Check:
    """`derive` adds the columns that it needs. `cause` is formatted with a failing row's."""

    name: str
    description: str
    expectation: str
    arguments: Mapping[str, Any]
    cause: str
    action: Literal["stop", "set_aside", "warn"] = "stop"
    derive: Derive = _as_they_are
    needs: tuple[str, ...] = ()  # It does not apply to rows that lack these columns.
    # Only a fault counts towards the rejected share, and a selection is no failure at all.
    finds: Literal["fault", "expected", "selection"] = "fault"
    real: bool = True  # whether the rows that it sets aside count in the fishery's totals
    last: bool = False  # It runs after the user's checks, to see what they leave.


@dataclass(frozen=True)
class Suite:
    name: str
    derive: Derive
    checks: tuple[Check, ...]
    shares_lines: bool = False  # whether one line of a file may give several rows


def suite_of(name: str, *checks: Check) -> Suite:
    """Returns a suite of these checks that derives no columns of its own."""
    return Suite(name, _as_they_are, checks)


def literal(text: str) -> str:
    """Returns a user's text with its braces escaped, so that it is safe to put in a cause."""
    return text.replace("{", "{{").replace("}", "}}")


def adding(**columns: pl.Expr) -> Derive:
    """Returns a `derive` function that adds these columns."""
    return lambda rows: rows.with_columns(**columns)


def between(column: str, **bounds: Any) -> dict[str, Any]:
    """Returns the arguments of a `Check` that a column's values are within the bounds."""
    return {
        "expectation": "ExpectColumnValuesToBeBetween",
        "arguments": {"column": column, **bounds},
    }


def not_null(column: str) -> dict[str, Any]:
    """Returns the arguments of a `Check` that a column has no null."""
    return {"expectation": "ExpectColumnValuesToNotBeNull", "arguments": {"column": column}}


def null(column: str) -> dict[str, Any]:
    """Returns the arguments of a `Check` that a column is all null."""
    return {"expectation": "ExpectColumnValuesToBeNull", "arguments": {"column": column}}


def unique(column: str) -> dict[str, Any]:
    """Returns the arguments of a `Check` that a column has no value twice."""
    return {"expectation": "ExpectColumnValuesToBeUnique", "arguments": {"column": column}}


def among(column: str, values: list[Any]) -> dict[str, Any]:
    """Returns the arguments of a `Check` that a column has only these values."""
    arguments = {"column": column, "value_set": values}
    return {"expectation": "ExpectColumnValuesToBeInSet", "arguments": arguments}


def never(column: str) -> dict[str, Any]:
    """Returns the arguments of a `Check` that a Boolean column is never true."""
    return among(column, [False])


def never_where(condition: pl.Expr, **more: pl.Expr) -> dict[str, Any]:
    """Returns the arguments of a `Check` that no row meets a condition.

    `more` are for its cause.
    """
    return never("_found") | {"derive": adding(_found=condition, **more)}


def plausible_years(action: Literal["stop", "set_aside"] = "stop") -> Check:
    """Returns the check that years are between 1800 and 2200."""
    return Check(
        "plausible_years",
        "Years are between 1800 and 2200.",
        cause="{year} is not a plausible year",
        action=action,
        needs=("year",),
        **between("year", min_value=1800, max_value=2200),
    )
