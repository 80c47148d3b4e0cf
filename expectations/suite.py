"""Runs a suite of expectations, and says which rows failed and why."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import polars as pl

_ROWS_NAMED = 5


@dataclass(frozen=True)
class Check:
    """One expectation. `cause` is formatted with the columns of a failing row."""

    name: str
    description: str
    expectation: str
    arguments: Mapping[str, Any]
    cause: str
    action: Literal["stop", "warn"] = "stop"


@dataclass(frozen=True)
class Suite:
    """`derive` adds the columns that the checks need beyond the source's own."""

    name: str
    derive: Callable[[pl.DataFrame], pl.DataFrame]
    checks: tuple[Check, ...]


@dataclass(frozen=True)
class Verdict:
    checks: pl.DataFrame  # check_name, passed, action, message
    stopping_rows: pl.DataFrame  # source_file, source_row, reason


def between(column: str, **bounds: Any) -> dict[str, Any]:
    return {
        "expectation": "ExpectColumnValuesToBeBetween",
        "arguments": {"column": column, **bounds},
    }


def not_null(column: str) -> dict[str, Any]:
    return {"expectation": "ExpectColumnValuesToNotBeNull", "arguments": {"column": column}}


def unique(column: str) -> dict[str, Any]:
    return {"expectation": "ExpectColumnValuesToBeUnique", "arguments": {"column": column}}


def never(column: str) -> dict[str, Any]:
    arguments = {"column": column, "value_set": [False]}
    return {"expectation": "ExpectColumnValuesToBeInSet", "arguments": arguments}


PLAUSIBLE_YEAR = Check(
    "plausible_years",
    "Years are between 1800 and 2200.",
    cause="{year} is not a plausible year",
    **between("year", min_value=1800, max_value=2200),
)


def _failing_rows(suite: Suite, frame: pl.DataFrame) -> dict[str, list[int]]:
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    import great_expectations as gx  # Takes seconds, so only when there is something to check.
    from great_expectations.data_context.types.base import ProgressBarsConfig

    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    # The pandas engine, because the SQL engine cannot run on DuckDB.
    asset = context.data_sources.add_pandas("rows").add_dataframe_asset(suite.name)
    batch = asset.add_batch_definition_whole_dataframe("all").get_batch(
        {"dataframe": frame.to_pandas()}
    )
    expectations = [
        getattr(gx.expectations, check.expectation)(**check.arguments, meta={"name": check.name})
        for check in suite.checks
    ]
    outcome = batch.validate(
        gx.ExpectationSuite(suite.name, expectations), result_format="COMPLETE"
    )
    failing = {}
    for result in outcome.results:
        name, rows = (
            result.expectation_config.meta["name"],
            result.result.get("unexpected_index_list"),
        )
        # An expectation that crashes is reported as failed, but says nothing of the data.
        if not result.success and not rows:
            raise RuntimeError(f"The check {name} could not run: {result.exception_info}")
        failing[name] = rows or []
    return failing


def validate(suite: Suite, rows: pl.DataFrame) -> Verdict:
    frame = suite.derive(rows)
    failing = _failing_rows(suite, frame)
    checks, stopping = [], []
    for check in suite.checks:
        faults = [
            (row["source_file"], row["source_row"], check.cause.format_map(row))
            for row in frame[failing[check.name]].iter_rows(named=True)
        ]
        lines = [f"{file}, row {row}: {cause}" for file, row, cause in faults[:_ROWS_NAMED]]
        if len(faults) > _ROWS_NAMED:
            lines.append(f"and {len(faults) - _ROWS_NAMED} more rows")
        checks.append((check.name, not faults, check.action, "\n".join(lines) or None))
        stopping += faults if check.action == "stop" else []
    return Verdict(
        pl.DataFrame(checks, ["check_name", "passed", "action", "message"], orient="row"),
        pl.DataFrame(
            stopping,
            {"source_file": pl.String, "source_row": pl.Int64, "reason": pl.String},
            orient="row",
        ),
    )
