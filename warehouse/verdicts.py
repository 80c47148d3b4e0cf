"""The verdicts on assessments.

A verdict depends on thresholds, and on blocks that come after the assessment. So it belongs to no
version: each update writes it anew, and each release keeps its own.
"""

from collections.abc import Iterable, Sequence

import polars as pl
from duckdb import DuckDBPyConnection

from warehouse.query import objects
from warehouse.tables.catalog import Verdict

PASSED, FAILED, NOT_TESTED = "passed", "failed", "not tested"
# The checks by which a pool and advice inherit doubts. They only repeat other blocks' failures.
MEMBERS_SOUND, ASSESSMENT_SOUND = INHERITED_CHECKS = "members_sound", "assessment_sound"
_OF_RELEASE = "catalog.verdicts WHERE release IS NOT DISTINCT FROM ?"
_TYPES = {"position": pl.Int32} | dict.fromkeys(
    ("value", "lower_threshold", "upper_threshold"), pl.Float64
)


def stored(connection: DuckDBPyConnection, release: str | None = None) -> list[Verdict]:
    """Returns the rows of a release, or else those of the latest results."""
    return objects(connection, Verdict, f"FROM {_OF_RELEASE} ORDER BY position", release)


def frame(rows: Iterable[Verdict]) -> pl.DataFrame:
    """Returns the rows as a frame without their release, numbered in their order."""
    names = [name for name in Verdict.model_fields if name not in ("release", "position")]
    return pl.DataFrame(
        [
            (position, *(getattr(row, name) for name in names))
            for position, row in enumerate(rows, 1)
        ],
        {name: _TYPES.get(name, pl.String) for name in ("position", *names)},
        orient="row",
    )


def replace(connection: DuckDBPyConnection, release: str | None, rows: Sequence[Verdict]) -> None:
    """Makes these the rows of a release, or else of the latest results."""
    connection.execute(f"DELETE FROM {_OF_RELEASE}", [release])
    if rows:
        connection.register("incoming", frame(rows).to_arrow())
        connection.execute(
            "INSERT INTO catalog.verdicts BY NAME SELECT ? AS release, * FROM incoming", [release]
        )
        connection.unregister("incoming")


def with_checks(checks: pl.DataFrame, rows: Iterable[Verdict]) -> pl.DataFrame:
    """Returns a block's stored checks, and after them those that these rows of its verdict make.

    A check has passed if none of its rows failed. One that tested nothing is left out.
    """
    failures: dict[str, set[str]] = {}
    for row in rows:
        if row.outcome != NOT_TESTED and row.check_name not in checks["check_name"]:
            messages = failures.setdefault(row.check_name, set())
            if row.outcome == FAILED:
                messages.add(row.message or "")
    added = [
        (name, not messages, "warn", "\n".join(sorted(messages)) or None)
        for name, messages in failures.items()
    ]
    return pl.concat([checks, pl.DataFrame(added, checks.schema, orient="row")])


# The same in SQL, for every block and release.
AS_CHECKS = f"""
    SELECT release, stock, name, version, check_name, count(failure) = 0 AS passed,
           'warn' AS action, string_agg(failure, chr(10) ORDER BY failure) AS message
    FROM (
        SELECT DISTINCT release, stock, name, version, check_name,
               CASE WHEN outcome = '{FAILED}' THEN message END AS failure
        FROM catalog.verdicts AS tested
        WHERE outcome <> '{NOT_TESTED}' AND NOT EXISTS (
            SELECT 1 FROM history.checks AS own
            WHERE own.version = tested.version AND own.check_name = tested.check_name
        )
    ) AS tests
    GROUP BY release, stock, name, version, check_name
"""
