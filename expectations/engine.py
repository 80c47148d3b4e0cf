"""Asks Great Expectations which values of a column fail an expectation."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import polars as pl

from expectations.suite import Check
from ingest.warning_state import keeping_warnings


@cache
def _batches() -> Any:
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    with keeping_warnings():
        import great_expectations as gx  # Takes seconds, so only when there is something to check.
        from great_expectations.data_context.types.base import ProgressBarsConfig

        context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    # The pandas engine, because the SQL engine cannot run on DuckDB.
    asset = context.data_sources.add_pandas("rows").add_dataframe_asset("values")
    return asset.add_batch_definition_whole_dataframe("all")


@contextmanager
def starting_up() -> Iterator[None]:
    """Imports Great Expectations on another thread, while this one reads large files."""
    with keeping_warnings(), ThreadPoolExecutor(1) as pool:
        started = pool.submit(_batches)
        yield
        started.result()


def _unexpected(check: Check, values: pl.Series) -> list[int]:
    batch = _batches().get_batch({"dataframe": values.to_frame().to_pandas()})
    from great_expectations import expectations

    expectation = getattr(expectations, check.expectation)(**check.arguments)
    result = batch.validate(expectation, result_format="COMPLETE")
    indices = result.result.get("unexpected_index_list") or []
    # An expectation that crashes is reported as failed, but says nothing of the data.
    if not result.success and not indices:
        raise RuntimeError(f"The check {check.name} could not run: {result.exception_info}")
    # It cuts other lists short. Were it to cut this one, faulty rows would pass.
    if len(indices) != (count := result.result.get("unexpected_count")):
        raise RuntimeError(
            f"The check {check.name} failed {count} values, but Great Expectations listed "
            f"{len(indices)}. Install the version that Otolith pins."
        )
    return indices


def failing(check: Check, values: pl.Series) -> pl.Series:
    """Returns whether each value fails the check.

    Equal values have the same result, so Great Expectations need not be handed millions.
    """
    passes = pl.repeat(False, values.len(), eager=True)
    if values.is_empty():
        return passes
    if values.dtype in (pl.Categorical, pl.Enum):
        values = (
            values.cast(pl.String) if values.null_count() < values.len() else values.to_physical()
        )
    if check.expectation.endswith("Unique"):
        return passes.scatter(_unexpected(check, values), True)
    if check.expectation.endswith("Null"):
        kinds = pl.concat([values.drop_nulls().head(1), values.clear(min(values.null_count(), 1))])
        failed = kinds.gather(_unexpected(check, kinds))
        return values.is_null().is_in(failed.is_null().implode())
    if values.null_count() == values.len():
        return passes
    extremes = values.gather([values.arg_min() or 0, values.arg_max() or 0])
    if check.expectation.endswith("Between") and not _unexpected(check, extremes):
        return passes
    kinds = values.unique().drop_nulls()
    return values.is_in(kinds.gather(_unexpected(check, kinds)).implode()).fill_null(False)
