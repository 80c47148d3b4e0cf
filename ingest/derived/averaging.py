"""Means of a stored grid over boxes and periods, worked out in DuckDB as the grid streams past.

Cells are weighted by their area inside the box, and fields by their days inside the period.
"""

from dataclasses import dataclass

import numpy as np
import polars as pl

from ingest.grids.grid import Axis
from warehouse.reader import VersionReader

_ALL_TIME = 10**6  # days either side of 1970
_SLIVER = 1e-4  # of a cell; less than this is the rounding of its edges
_MEAN = """
    SELECT period, band, sector, sum(value * weight) / sum(weight) AS value, sum(weight) AS weight
    FROM (
        SELECT period, band, sector, value, days.weight * bands.weight * sectors.weight AS weight
        FROM clean
        JOIN days ON days.key = field
        JOIN bands ON bands.key = lat
        JOIN sectors ON sectors.key = lon360
    )
    SEMI JOIN wanted USING (period, band, sector)
    GROUP BY ALL
"""


@dataclass(frozen=True)
class StoredGrid:
    read: VersionReader
    lat: Axis
    lon: Axis
    fields: pl.DataFrame  # field, and its first and last day counted from 1970

    @classmethod
    def of(cls, read: VersionReader) -> "StoredGrid":
        """Returns the grid that a block's version has stored."""
        axes = read("grid_axes")
        lat, lon = (
            Axis(*axes.filter(axis=name).select("centre", "lower", "upper").to_numpy().T)
            for name in ("lat", "lon")
        )
        fields = read("grid_fields").select(
            "field",
            first=pl.col("first_day").cast(pl.Int64).fill_null(-_ALL_TIME),
            last=pl.col("last_day").cast(pl.Int64).fill_null(_ALL_TIME),
        )
        return cls(read, lat, lon, fields.sort("first", "last"))

    @property
    def timeless(self) -> bool:
        """Returns whether the grid holds for all time, as one of depth does."""
        return bool(self.fields["first"][0] == -_ALL_TIME)

    @property
    def days(self) -> Axis:
        """Returns the fields as cells along an axis of days since 1970."""
        field, first, last = (column.to_numpy() for column in self.fields)
        return Axis(field, first, last + 1)

    def share_covered(self, periods: pl.DataFrame) -> np.ndarray:
        """Returns the share of each period's days, `first` up to `after`, that have a field."""
        reach = np.maximum.accumulate(self.days.upper)
        starts = np.maximum(self.days.lower, np.append(self.days.lower[0], reach[:-1]))
        edges = np.column_stack([starts, reach]).ravel()
        covered = np.cumsum(np.column_stack([np.zeros_like(starts), reach - starts]).ravel())
        first, after = periods.to_numpy().T
        return (np.interp(after, edges, covered) - np.interp(first, edges, covered)) / (
            after - first
        )

    @property
    def lon_thrice(self) -> Axis:
        """Returns the longitudes three times round the globe, so that no box meets a seam."""
        turns = np.array([[-360], [0], [360]])
        lower, upper = (
            (edge + turns).ravel().round(10) for edge in (self.lon.lower, self.lon.upper)
        )
        return Axis(np.tile(self.lon.centre, 3), lower, upper)


def containing(axis: Axis, points: np.ndarray) -> np.ndarray:
    """Returns the index of each point's cell, or -1.

    A point on an edge goes north or east, unless the grid ends there.
    """
    indices = np.searchsorted(axis.lower, points, "right") - 1
    return np.where((indices >= 0) & (points <= axis.upper[indices]), indices, -1)


def _overlaps(axis: Axis, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each cell that an interval meets: the interval, the cell, and their overlap's ends."""
    first = np.searchsorted(np.maximum.accumulate(axis.upper), lower, "left")
    counts = np.maximum(np.searchsorted(axis.lower, upper, "right") - first, 0)
    interval = np.repeat(np.arange(lower.size), counts)
    cell = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts - first, counts)
    low = np.maximum(axis.lower[cell], lower[interval])
    high = np.minimum(axis.upper[cell], upper[interval])
    width = np.minimum((axis.upper - axis.lower)[cell], (upper - lower)[interval])
    # A station has no extent. It is in the interval that starts at it, not one that ends there.
    station = (width == 0) & ((low < upper[interval]) | (lower == upper)[interval])
    met = station | (high - low > _SLIVER * np.minimum(width, 1))
    return interval[met], cell[met], low[met], high[met]


def _weights(name: str, axis: Axis, intervals: pl.DataFrame) -> pl.DataFrame:
    interval, cell, low, high = _overlaps(axis, *intervals.to_numpy().T)
    size = np.sin(np.radians(high)) - np.sin(np.radians(low)) if name == "band" else high - low
    weights = pl.DataFrame(
        {name: interval, "key": axis.centre[cell], "weight": np.where(high > low, size, 1)}
    )
    # With a weight of exactly 1, a lone cell's value comes through to the last digit.
    return weights.with_columns(
        pl.col("weight") / pl.max("weight").over(name), pl.col(name).cast(pl.UInt32)
    )


def means(grid: StoredGrid, targets: pl.DataFrame, min_coverage: float) -> pl.DataFrame:
    """Returns `value`, `coverage` and, where there is no value, `reason`, for each target.

    Targets have south, north, west, east (with west from 0 up to 360), first and last.
    """
    targets = targets.with_columns(after=pl.col("last") + 1)
    dimensions = {
        "period": (grid.days, ["first", "after"]),
        "band": (grid.lat, ["south", "north"]),
        "sector": (grid.lon_thrice, ["west", "east"]),
    }
    maps = {}
    for name, (axis, ends) in dimensions.items():
        intervals = targets.select(ends).drop_nulls().unique(maintain_order=True)
        maps[name] = _weights(name, axis, intervals)
        about = intervals.with_row_index(name).join(
            maps[name].group_by(name).agg(pl.sum("weight").alias(f"whole_{name}")),
            on=name,
            how="left",
        )
        if name == "period":
            about = about.sort(name).with_columns(covered=grid.share_covered(intervals))
        targets = targets.join(about, on=ends, how="left", maintain_order="left")
    wanted = targets.select(*dimensions).drop_nulls().unique()
    found = grid.read.query(
        _MEAN, days=maps["period"], bands=maps["band"], sectors=maps["sector"], wanted=wanted
    )
    whole = pl.col("whole_period") * pl.col("whole_band") * pl.col("whole_sector")
    reason = (
        pl.when(pl.col("whole_band").is_null() | pl.col("whole_sector").is_null())
        .then(pl.lit("the position is outside the grid"))
        .when(pl.col("whole_period").is_null())
        .then(pl.lit("the grid has no field for the date"))
        .when(pl.col("covered") < min_coverage - 1e-9)
        .then(pl.lit("the grid has fields for too few days of the period"))
        .when(pl.col("value").is_null())
        .then(pl.lit("the grid has no value there, as over land, ice or cloud"))
    )
    return targets.join(found, on=list(dimensions), how="left", maintain_order="left").select(
        value=pl.when(reason.is_null()).then("value"),
        coverage=(pl.col("weight") / whole * pl.col("covered")).round(6),
        reason=reason,
    )
