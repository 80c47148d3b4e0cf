"""What NetCDF and ERDDAP files are both read into: axes, fields in time, and values."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from typing import Literal, Self

import numpy as np
import polars as pl
from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from ingest.geography.box import Box
from ingest.geography.sphere import east_of
from ingest.tables.records import Rows
from ingest.tables.settings import TableSettings
from warehouse.errors import DataError

CELSIUS = "degC"
Period = Literal["day", "month", "year"] | PositiveInt
_UNEVEN = 3  # A gap this many times its neighbour is a hole in the grid, not a large cell.
_COLDEST_KELVIN = 150  # Below it, a value in kelvin is an anomaly or an error.


class EnvironmentSettings(TableSettings):
    variable: str | None = None
    depth: float | Literal["surface"] | None = None
    region: Box | None = None
    months: list[int] = Field([], max_length=12)
    period: Period | None = None
    cell_size: PositiveFloat | None = None
    unit: str | None = None

    @model_validator(mode="after")
    def _real_months(self) -> Self:
        if not set(self.months) <= set(range(1, 13)):
            raise ValueError("months run from 1 to 12")
        return self


@dataclass(frozen=True)
class Axis:
    """Cells in rising order. Longitude centres run from 0 up to 360; edges may pass either."""

    centre: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def take(self, indices: np.ndarray) -> "Axis":
        """Returns the axis with only these cells."""
        return Axis(self.centre[indices], self.lower[indices], self.upper[indices])

    def frame(self, name: str) -> pl.DataFrame:
        """Returns the cells as rows of the table `grid_axes`."""
        return pl.DataFrame(vars(self)).with_columns(axis=pl.lit(name))


@dataclass(frozen=True)
class Grid:
    fields: Rows  # field, time, first_day, last_day, cells, valid, minimum, mean, maximum, origin
    lat: Axis
    lon: Axis
    unit: str
    values: Callable[[pl.DataFrame], Iterator[pl.DataFrame]]  # those of the fields given


def axis_from(centres: np.ndarray, size: float | None, circular: bool) -> Axis:
    """Returns an axis whose edges lie midway between these sorted centres.

    A lone centre has no extent, unless it is given a size.
    """
    if size or centres.size == 1:
        half = (size or 0) / 2
        return Axis(centres, (centres - half).round(10), (centres + half).round(10))
    wrap = centres[0] + 360 - centres[-1] if circular else np.inf
    gaps = np.concatenate([[wrap], np.diff(centres), [wrap]])
    below, above = gaps[:-1], gaps[1:]
    widest = _UNEVEN * np.minimum(below, above)
    below, above = np.where(below > widest, above, below), np.where(above > widest, below, above)
    return Axis(centres, (centres - below / 2).round(10), (centres + above / 2).round(10))


def within(region: Box | None, lat: Axis, lon: Axis) -> tuple[np.ndarray, np.ndarray]:
    """Returns the indices along each axis of the cells that reach into the region."""
    box = region or Box()
    rows = ((lat.upper > box.south) & (lat.lower < box.north)) | (
        (lat.centre >= box.south) & (lat.centre <= box.north)
    )
    start = east_of(lon.lower, box.west)
    columns = (start < box.width) | (start + (lon.upper - lon.lower) > 360 + 1e-9)
    return np.flatnonzero(rows), np.flatnonzero(columns | box.covers(box.south, lon.centre))


def idle_keys(
    settings: EnvironmentSettings, netcdf: bool, has_levels: bool, has_times: bool
) -> list[str]:
    """Returns a note for each key that the files give nothing to act on."""
    causes: dict[str, str] = {}
    if netcdf:
        of_tables = ("encoding", "decimal", "sheet", "missing_in", "marks", "fill_down")
        causes |= dict.fromkeys(of_tables, "are NetCDF")
    if not has_levels:
        causes["depth"] = "have no levels"
    if not has_times:
        causes |= dict.fromkeys(("months", "period"), "have no time")
    return [
        f"{key} changes nothing: the files {cause}."
        for key, cause in causes.items()
        if key in settings.model_fields_set
    ]


def choose_variable(file: str, given: str | None, names: list[str]) -> str:
    """Returns the variable that the settings name, or else the file's only one."""
    matches = [name for name in names if given is None or name.lower() == given.lower()]
    if len(matches) != 1:
        cause = f'has no variable "{given}"' if given else f"has {len(names)} variables on a grid"
        raise DataError(f"{file} {cause}. Set variable to one of: {', '.join(names) or '(none)'}.")
    return matches[0]


def choose_level(file: str, levels: np.ndarray, depth: float | str | None) -> int:
    """Returns the index of the level at a depth. It must match to the digits that people copy."""
    distance = np.abs(np.abs(levels) - (0 if isinstance(depth, str | None) else abs(depth)))
    index = int(distance.argmin())
    if isinstance(depth, str | None):
        if depth or levels.size == 1:
            return index
    elif distance[index] <= 0.02 * abs(depth) + 0.01:
        return index
    listed = ", ".join(f"{level:g}" for level in levels[:50])
    raise DataError(f'{file} has the levels {listed}. Set depth to one of them, or to "surface".')


def temperature_scale(unit: str) -> str | None:
    """Returns "C", "K" or "F" for a unit of temperature, and None for any other."""
    scale = re.fullmatch(
        r"(?:deg(?:ree)?s?|°)?[ _]?(c|celsius|k|kelvins?|f|fahrenheit)", unit.lower()
    )
    return scale[1][0].upper() if scale else None


def stored_unit(unit: str) -> str:
    """Returns the unit in which values are stored: Celsius for a temperature, or else their own."""
    return CELSIUS if temperature_scale(unit) else unit


def converted(values: np.ndarray, unit: str) -> np.ndarray:
    """Returns the values in their stored unit."""
    match temperature_scale(unit):
        case "K" if np.nanmax(values, initial=0) > _COLDEST_KELVIN:
            return (values - 273.15).round(10)
        case "F":
            return ((values - 32) / 1.8).round(10)
    return values


def period_of(times: list[datetime], declared: Period | None) -> Period | None:
    """Returns how long each field lasts, by the closest stamps or else as the file declares."""
    gaps = np.diff(np.unique(np.array(times, "datetime64[s]"))) / np.timedelta64(1, "D")
    closest = gaps.min(initial=np.inf)
    if 27 <= closest <= 31.5:
        return "month"
    if declared or closest <= 1.5:
        return declared or "day"
    median_gap = float(np.median(gaps)) if gaps.size else np.inf
    return round(median_gap) if median_gap < 27 else None


def days_of(time: datetime, period: Period) -> tuple[date, date]:
    """Returns the first and last day of a field. A number of days is centred on the stamp."""
    day = time.date()
    if period == "year":
        return day.replace(month=1, day=1), day.replace(month=12, day=31)
    if period == "month":
        first = day.replace(day=1)
        return first, (first + timedelta(32)).replace(day=1) - timedelta(1)
    length = 1 if period == "day" else period
    first = day - timedelta(length // 2)
    return first, first + timedelta(length - 1)


def with_days(
    fields: pl.DataFrame, settings: EnvironmentSettings, declared: Period | None
) -> tuple[pl.DataFrame, list[str]]:
    """Returns the fields with `first_day` and `last_day`, and a warning if those were guessed.

    The file's own bounds are kept, unless the settings overrule them.
    """
    times = fields["time"].drop_nulls().to_list()
    period = settings.period or period_of(times, declared)
    days = pl.DataFrame(
        [days_of(time, period or "day") if time else (None, None) for time in fields["time"]],
        {"first_day": pl.Date, "last_day": pl.Date},
        orient="row",
    )
    if "first_day" not in fields.columns or settings.period:
        fields = fields.with_columns(
            first_day=pl.lit(None, pl.Date), last_day=pl.lit(None, pl.Date)
        )
    unbounded = fields["first_day"].null_count() > fields["time"].null_count()
    notes = []
    if unbounded and not isinstance(period, str) and not settings.period:
        taken = f"the {period} days around its stamp" if period else "the day of its stamp"
        notes = [
            f"{settings.path} does not say what time a field stands for, so each is taken "
            f"as {taken}."
            ' Set period to "day", "month", "year" or a number of days.'
        ]
    return fields.with_columns(pl.col(name).fill_null(days[name]) for name in days.columns), notes
