"""A grid averaged over a window of each year, onto cells of any size."""

import calendar
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import polars as pl

from ingest.derived.averaging import StoredGrid, containing, means
from ingest.derived.settings import SeasonMeanSettings, month_and_day
from ingest.files import limits
from ingest.geography.sphere import band_km2, east_of, signed
from ingest.grids.grid import Axis, axis_from
from warehouse.errors import DataError

_EPOCH = date(1970, 1, 1)
# The least share of its days that must have a field. A year that lacks one month falls short, as
# the seasonal cycle would pass for a change.
_WHOLE_SEASON = 0.95
_LEAP_YEAR = 2000


@dataclass(frozen=True)
class SeasonMeans:
    rows: pl.DataFrame
    fields: pl.DataFrame
    lat: Axis
    lon: Axis
    days_covered: dict[int, float]  # the share of each year's window that has fields


def _day(year: int, text: str) -> date:
    month, day = month_and_day(text)
    return date(year, month, min(day, calendar.monthrange(year, month)[1]))


def _windows(grid: StoredGrid, settings: SeasonMeanSettings) -> pl.DataFrame:
    """Each year's window, and the days whose records it stands for: the whole year around it."""
    crosses = settings.end < settings.start
    ends = (_EPOCH + timedelta(day) for day in (grid.fields["first"][0], grid.fields["last"][-1]))
    start, end = ends
    windows = []
    for year in range(start.year - 1, end.year + 1):
        first, last = _day(year, settings.start), _day(year + crosses, settings.end)
        earlier, later = _day(year, settings.end), _day(year + 1, settings.start)
        around = (
            (earlier + (first - earlier) // 2 + timedelta(1), last + (later - last) // 2)
            if crosses
            else (date(year, 1, 1), date(year, 12, 31))
        )
        if first <= end and last >= start:
            windows.append((year, (first - _EPOCH).days, (last - _EPOCH).days, *around))
    return pl.DataFrame(windows, ["year", "first", "last", "first_day", "last_day"], orient="row")


def _coarser(axis: Axis, size: float | None, circular: bool) -> Axis:
    """Cells on multiples of `size`, whose centre the grid covers or that hold a station."""
    if size is None:
        return axis
    low, high = (0, 360) if circular else (-90, 90)
    centres = ((np.arange(np.floor(low / size), np.ceil(high / size)) + 0.5) * size).round(10)
    covered = np.any([containing(axis, centres + turn) >= 0 for turn in (-360, 0, 360)], axis=0)
    # A grid narrower than a cell may cover no centre at all.
    if not covered.any() or (axis.lower == axis.upper).all():
        covered = np.isin(np.floor(centres / size), np.floor(axis.centre / size))
    return axis_from(centres[covered], size, circular)


def season_means(grid: StoredGrid, settings: SeasonMeanSettings) -> SeasonMeans:
    """Returns the grid's mean over each year's window, for each cell."""
    if grid.timeless:
        raise DataError(f"{settings.source} does not vary in time, so it has no seasons")
    windows = _windows(grid, settings)
    lat = _coarser(grid.lat, settings.cell_size, circular=False)
    lon = _coarser(grid.lon, settings.cell_size, circular=True)
    if windows.height * lat.centre.size * lon.centre.size > limits.GRID_CELLS:
        raise DataError(f"the means would have over {limits.GRID_CELLS:,} rows; raise cell_size")
    none = DataError(
        f"{settings.source} has no year with fields for enough of {settings.start} to "
        f"{settings.end}; min_coverage is {settings.min_coverage:g}"
    )
    if windows.is_empty():
        raise none
    bands = pl.DataFrame({"lat": lat.centre, "south": lat.lower, "north": lat.upper})
    west = east_of(lon.lower)
    east = (west + lon.upper - lon.lower).round(10)
    sectors = pl.DataFrame(
        {"lon360": lon.centre, "lon": signed(lon.centre), "west": west, "east": east}
    )
    targets = windows.join(bands.join(sectors, how="cross"), how="cross").sort(
        "year", "lat", "lon360"
    )
    rows = targets.hstack(means(grid, targets, settings.min_coverage)).drop_nulls("value")
    if rows.is_empty():
        raise none
    south, north, width = rows["south"], rows["north"], rows["east"] - rows["west"]
    rows = rows.with_columns(
        field=pl.col("year"),
        area_km2=band_km2(south.to_numpy(), north.to_numpy(), width.to_numpy()),
    )
    fields = rows.group_by("field", maintain_order=True).agg(
        pl.first("first_day", "last_day"),
        time=((pl.first("first") + pl.first("last")) // 2).cast(pl.Date).cast(pl.Datetime("us")),
        cells=pl.lit(bands.height * sectors.height),
        valid=pl.len(),
        minimum=pl.min("value"),
        mean=pl.mean("value"),
        maximum=pl.max("value"),
    )
    covered = grid.share_covered(windows.select("first", after=pl.col("last") + 1))
    return SeasonMeans(rows, fields, lat, lon, dict(zip(windows["year"], covered, strict=True)))


def regional_means(
    grid: StoredGrid,
    name: str,
    months: Sequence[int] | None,
    lat: Sequence[float] | None,
    lon: Sequence[float] | None,
) -> dict[int, float]:
    """Returns the grid's mean over a box and a season, for each year whose fields cover the season.

    A season belongs to the year in which it starts. By default it is the whole year, and the box
    is the whole grid.
    """
    if grid.timeless:
        raise DataError(f"{name} does not vary in time")
    first, last = months or (1, 12)
    if "coverage" in grid.read.comments():  # Each field is already one season's mean.
        years = grid.fields.select("first", "last", year="field")
    else:
        days = calendar.monthrange(_LEAP_YEAR, last)[1]
        season = SeasonMeanSettings.model_construct(
            source=name, start=f"{first:02}-01", end=f"{last:02}-{days}"
        )
        years = _windows(grid, season).select("first", "last", "year")
        covered = grid.share_covered(years.select("first", after=pl.col("last") + 1))
        years = years.filter(covered >= _WHOLE_SEASON)
    if years.is_empty():
        raise DataError(f"{name} has no year with fields for all of the months {first} to {last}")
    south, north = lat or (-90.0, 90.0)
    west, width = 0.0, 360.0
    if lon:
        west, width = lon[0] % 360, (lon[1] - lon[0]) % 360 or 360.0
    box = {"south": south, "north": north, "west": west, "east": west + width}
    targets = years.with_columns(**{side: pl.lit(float(edge)) for side, edge in box.items()})
    rows = targets.hstack(means(grid, targets, min_coverage=0)).drop_nulls("value")
    if rows.is_empty():
        raise DataError(f"{name} has no value between these latitudes and longitudes")
    # A parallel sum differs in its last digits from run to run, and a sampler would follow them.
    return dict(rows.select("year", pl.col("value").round_sig_figs(10)).rows())
