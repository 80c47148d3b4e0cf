"""Gives each record the value of a grid or a climate index at its place and time."""

import numpy as np
import polars as pl

from ingest.derived.averaging import StoredGrid, containing, means
from ingest.derived.settings import ClimateColumn
from ingest.geography.sphere import east_of
from ingest.grids.grid import Axis
from ingest.tables.dates import calendar_date
from warehouse.errors import DataError

NO_DATE = "the record has no date"
NO_POSITION = "the record has no position"


def periods(rows: pl.DataFrame) -> pl.DataFrame:
    """Returns each record's `first` and `last` day: its date, or its month, quarter or year."""
    date, year, month, quarter = (
        pl.col(name) if name in rows.columns else pl.lit(None, kind)
        for name, kind in (
            ("date", pl.Date),
            ("year", pl.Int64),
            ("month", pl.Int64),
            ("quarter", pl.Int64),
        )
    )
    one = pl.lit(1)
    first = calendar_date(year, pl.coalesce(month, 3 * quarter - 2, one), one)
    last = calendar_date(year, pl.coalesce(month, 3 * quarter, pl.lit(12)), one).dt.month_end()
    # A blank month in a file of months is unknown, not the whole year.
    within_year = pl.coalesce(month, quarter).is_not_null()
    known = pl.lit(True)
    if {"month", "quarter"} & set(rows.columns):
        known = within_year | ~within_year.any().over("source_file")
    days = rows.with_columns(
        _first=pl.coalesce(date, pl.when(known).then(first)),
        _last=pl.coalesce(date, pl.when(known).then(last)),
    )
    return days.select(first="_first", last="_last")


def _extent(axis: Axis, centres: np.ndarray, size: float | None) -> tuple[pl.Series, pl.Series]:
    """A record's cell; for a point, the grid's own cell, so that there are few of them."""
    if size:
        ends = (centres - size / 2).round(10), (centres + size / 2).round(10)
    else:
        cell = containing(axis, centres)
        ends = (
            np.where(cell < 0, np.nan, axis.lower[cell]),
            np.where(cell < 0, np.nan, axis.upper[cell]),
        )
    return pl.Series(ends[0], nan_to_null=True), pl.Series(ends[1], nan_to_null=True)


def from_grid(
    rows: pl.DataFrame,
    days: pl.DataFrame,
    grid: StoredGrid,
    size: float | None,
    min_coverage: float,
) -> pl.DataFrame:
    """Returns the grid's mean over each record's cell and days as `value`, or else a `reason`."""
    south, north = _extent(grid.lat, rows["lat"].to_numpy(), size)
    west, east = _extent(grid.lon_thrice, east_of(rows["lon"].to_numpy()), size)
    days = days.cast(pl.Int64)
    days = days.with_columns(first=0, last=0) if grid.timeless else days
    targets = days.with_columns(south=south, north=north, west=west, east=east)
    reason = (
        pl.when(rows["lat"].is_null() | rows["lon"].is_null())
        .then(pl.lit(NO_POSITION))
        .when(days["first"].is_null())
        .then(pl.lit(NO_DATE))
    )
    return means(grid, targets, min_coverage).select("value", reason=reason.otherwise("reason"))


def from_climate(
    where: str, days: pl.DataFrame, index: pl.DataFrame, spec: ClimateColumn
) -> pl.DataFrame:
    """Returns the index's mean over each record's months as `value`, or else a `reason`.

    Every one of those months must have a value.
    """
    names = index["series"].unique(maintain_order=True).to_list()
    if (spec.series or (names[0] if len(names) == 1 else None)) not in names:
        raise DataError(
            f"{where}: set series to one of those in {spec.climate}: {', '.join(names)}"
        )
    monthly = index.filter(series=spec.series or names[0]).select(
        "value", month=12 * pl.col("year") + pl.col("month") + spec.lag_months
    )
    months = days.select(pl.all().dt.year().cast(pl.Int64) * 12 + pl.all().dt.month())
    spans = (
        months.drop_nulls()
        .unique()
        .with_columns(month=pl.int_ranges("first", pl.col("last") + 1))
        .explode("month")
        .join(monthly, on="month", how="left", maintain_order="left")
        .group_by("first", "last")
        .agg(pl.when(~pl.col("value").has_nulls()).then(pl.mean("value")))
    )
    reason = (
        pl.when(pl.col("first").is_null())
        .then(pl.lit(NO_DATE))
        .when(pl.col("value").is_null())
        .then(pl.lit("the climate index has no value for the month"))
    )
    found = months.join(spans, on=["first", "last"], how="left", maintain_order="left")
    return found.select("value", reason=reason)
