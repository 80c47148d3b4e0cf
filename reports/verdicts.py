"""The verdict on an assessment, as the report's table shows it."""

from typing import Any

from duckdb import DuckDBPyConnection

from reports.wording import number
from warehouse.query import objects

# A pool's members have tables of their own, so their rows are left out of the pool's.
_OWN_ROWS = """
    FROM quality.verdicts WHERE assessment = $1 AND (name = $1 OR name NOT IN (
        SELECT name FROM quality.verdicts WHERE assessment <> $1 AND assessment IN
            (SELECT name FROM quality.verdicts WHERE assessment = $1)
    )) ORDER BY position
"""


def verdict_of(connection: DuckDBPyConnection, assessment: str) -> list[dict[str, Any]]:
    """Returns the tests of an assessment, of its retrospectives and of its advice."""
    return objects(connection, dict, _OWN_ROWS, assessment)


def measured(value: float | None) -> str:
    """Returns a test's value. A count has no decimals, and R-hat needs three."""
    if value is None:
        return ""
    if value == round(value):
        return f"{value:,.0f}"
    return number(value, 4 if 1 < value < 1.1 else 3)


def passing(lower: float | None, upper: float | None) -> str:
    """Returns the values that pass a test, in words."""
    if lower is not None and upper is not None:
        return f"{lower:.3g} to {upper:.3g}"
    if lower is not None:
        return f"at least {lower:.3g}"
    return "" if upper is None else f"at most {upper:.4g}"
