"""Factors from other columns: bins, groups and fishing years. Each gives `value` and `reason`."""

from itertools import pairwise

import numpy as np
import polars as pl

from ingest.derived.matching import NO_DATE
from ingest.derived.settings import BinColumn, FishingYearColumn, RegroupColumn, month_and_day
from ingest.sources.zeros import group_of
from ingest.tables.sheet import number_text
from warehouse.errors import DataError


def explained(value: pl.Series, reason: str | pl.Expr) -> pl.DataFrame:
    """Returns a frame of `value`, with this `reason` wherever the value is null."""
    why = pl.lit(reason) if isinstance(reason, str) else reason
    return value.to_frame("value").with_columns(reason=pl.when(pl.col("value").is_null()).then(why))


def binned(where: str, values: pl.Series, spec: BinColumn) -> pl.DataFrame:
    """Returns the label of each value's bin as `value`, or the `reason` that it has none."""
    if not values.dtype.is_numeric():
        raise DataError(f"{where}: {spec.bin} is not all numbers, so it cannot be binned")
    left = spec.closed == "left"
    edges = pairwise([-np.inf, *spec.breaks, np.inf])
    labels = spec.labels or [
        f"[{a:.15g}, {b:.15g})" if left else f"({a:.15g}, {b:.15g}]" for a, b in edges
    ]
    # Rounded, as a change of unit may leave a value a last digit short of its break.
    numbers = values.cast(pl.Float64).round_sig_figs(13).to_numpy()
    indices = pl.Series(np.searchsorted(spec.breaks, numbers, "right" if left else "left"))
    return explained(
        pl.Series(labels).gather(indices.set(values.is_null(), None)), f"{spec.bin} is blank"
    )


def regrouped(values: pl.Series, spec: RegroupColumn) -> pl.DataFrame:
    """Returns the group of each label as `value`, or the `reason` that it has none."""
    text = number_text(values) if values.dtype.is_float() else values.cast(pl.String)
    group = pl.when(text.is_not_null()).then(
        group_of(pl.lit(text), spec.groups).fill_null(pl.lit(spec.otherwise, pl.String))
    )
    reason = (f"{spec.regroup} " + text + " is in no group").fill_null(f"{spec.regroup} is blank")
    return explained(pl.select(group).to_series(), pl.lit(reason))


def fishing_year(where: str, days: pl.DataFrame, spec: FishingYearColumn) -> pl.DataFrame:
    """Returns each record's fishing year as `value`. One that spans two raises a DataError."""
    month, day = month_and_day(spec.year_starts)
    date = pl.all().dt
    before_start = 100 * date.month().cast(pl.Int32) + date.day() < 100 * month + day
    crosses = spec.named_by == "end" and (month, day) != (1, 1)
    years = days.select(date.year().cast(pl.Int64) - before_start.cast(pl.Int64) + int(crosses))
    if (split := years["first"] != years["last"]).any():
        first, last = days.filter(split).row(0)
        raise DataError(
            f"{where}: a record runs from {first} to {last}, across the start of the fishing "
            f"year ({spec.year_starts}). Start it where the records' periods do."
        )
    return explained(years["first"], NO_DATE)
