"""Finds a variable's axes, times and packing in a NetCDF file, by the CF conventions."""

import calendar
import re
from datetime import date, datetime, timedelta
from typing import Any

import cftime
import numpy as np
import xarray as xr
from netCDF4 import default_fillvals

from ingest.grids.grid import Period
from warehouse.errors import DataError

_NAMES = {"lat": ("lat", "latitude"), "lon": ("lon", "longitude"), "time": ("time", "t")}
_UNITS = {"lat": r"degrees?_?n(orth)?", "lon": r"degrees?_?e(ast)?"}
_DECLARED: dict[str, Period] = {
    r"P1D|PT24H|daily|day|0000-00-01.*": "day",
    r"P1M|P3[01]D|monthly|month|mon|0000-01-00.*": "month",
    r"P1Y|annual|year|yr|0001-00-00.*": "year",
}
Bounds = tuple[date | None, date | None]


def exact(values: Any) -> np.ndarray:
    """Returns the values in double precision, with a single-precision 0.01 as 0.01."""
    array = np.asarray(values)
    return (array.astype(str) if array.dtype == np.float32 else array).astype(float)


def coordinate(dataset: xr.Dataset, variable: xr.DataArray, axis: str) -> xr.DataArray | None:
    """Returns the variable's latitude, longitude or time, if that has at most one dimension."""
    found = []
    for name, other in dataset.variables.items():
        unit = str(other.attrs.get("units", "")).lower()
        named = (
            str(name).lower() in _NAMES[axis] or other.attrs.get("standard_name") == _NAMES[axis][1]
        )
        if axis == "time":
            fits = " since " in unit and (named or other.dims == (name,) or "axis" in other.attrs)
        else:
            fits = other.ndim == 1 and bool(named or re.fullmatch(_UNITS[axis], unit))
        if fits and other.ndim <= 1 and set(other.dims) <= set(variable.dims):
            found.append((other.dims != (name,), not named, str(name)))
    return dataset[min(found)[-1]] if found else None


def _real_time(time: Any) -> datetime:
    """A model calendar's 30 February goes to the last seconds of the real month."""
    last = calendar.monthrange(time.year, time.month)[1]
    if time.day > last:
        return datetime(time.year, time.month, last, 23, 59, time.day)
    stamp = datetime(time.year, time.month, time.day, time.hour, time.minute, time.second)
    return stamp + timedelta(seconds=round(time.microsecond / 1e6))


def _decoded(values: np.ndarray, attributes: dict[str, Any]) -> list[Any]:
    unit, kind = attributes["units"], str(attributes.get("calendar", "standard")).lower()
    # A month has no fixed length, except in the calendar of 360 days.
    kind = "360_day" if unit.lower().startswith("month") or kind == "360" else kind
    return list(cftime.num2date(np.asarray(values, float).ravel(), unit, kind))


def _bounds(start: Any, end: Any) -> Bounds:
    """Up to the last day that they reach. Bounds of a day or less say no more than the stamp."""
    first, after = _real_time(start), _real_time(end)
    if after - first <= timedelta(1.5):
        return None, None
    return first.date(), (after - timedelta(seconds=1)).date()


def _coverage(dataset: xr.Dataset) -> tuple[datetime | None, Bounds]:
    """A file with no time variable may say what it covers. It is stamped with the middle."""
    given = [dataset.attrs.get(f"time_coverage_{end}") for end in ("start", "end")]
    if not all(given):
        return None, (None, None)
    start, end = (datetime.fromisoformat(str(time)).replace(tzinfo=None) for time in given)
    middle, length = start + (end - start) / 2, round((end - start) / timedelta(1))
    if length <= 1 or 27 <= length <= 32:
        return middle.replace(microsecond=0), (None, None)
    first = (middle - timedelta(length - 1) / 2).date()
    return middle.replace(microsecond=0), (first, first + timedelta(length - 1))


def times(
    name: str, dataset: xr.Dataset, time: xr.DataArray | None
) -> list[tuple[datetime | None, Bounds]]:
    """Returns each field's time stamp, and its first and last day if the file gives them."""
    try:
        if time is None:
            return [_coverage(dataset)]
        stamps = [_real_time(stamp) for stamp in _decoded(time.to_numpy(), time.attrs)]
        bounds: list[Bounds] = [(None, None)] * len(stamps)
        if (edges := dataset.get(time.attrs.get("bounds"))) is not None:
            pairs = _decoded(np.sort(edges.to_numpy()), time.attrs)
            bounds = [_bounds(*pair) for pair in zip(pairs[::2], pairs[1::2], strict=True)]
        return list(zip(stamps, bounds, strict=True))
    except (ValueError, OverflowError, AttributeError, TypeError) as error:
        raise DataError(f"{name}: its times cannot be read as dates: {error}") from error


def declared_period(dataset: xr.Dataset, time: xr.DataArray | None) -> Period | None:
    """Returns how long the file's attributes say that a field lasts, if they do."""
    names = ("time_coverage_resolution", "temporal_range", "frequency")
    said = [dataset.attrs.get(name) for name in names]
    said += [] if time is None else [time.attrs.get("avg_period")]
    for pattern, period in _DECLARED.items():
        if any(re.fullmatch(pattern, str(text)) for text in said):
            return period
    start, end = (str(dataset.attrs.get(f"time_coverage_{end}"))[:10] for end in ("start", "end"))
    if (time is None or time.size == 1) and re.fullmatch(r"(\d{4}-\d\d-\d\d){2}", start + end):
        days = (date.fromisoformat(end) - date.fromisoformat(start)).days
        whole_day = dataset.attrs["time_coverage_start"] != dataset.attrs["time_coverage_end"]
        if 27 <= days <= 32:
            return "month"
        if days <= 1 and whole_day:
            return "day"
    return None


def unpack(stored: np.ndarray, attributes: dict[str, Any], codes: list[float]) -> np.ndarray:
    """Returns the real values, with NaN for fill values and any outside the valid range."""
    declared = [np.ravel(attributes[k]) for k in ("_FillValue", "missing_value") if k in attributes]
    fills = [float(fill) for values in declared for fill in values]
    if "_FillValue" not in attributes and stored.itemsize > 1:
        fills.append(float(default_fillvals[stored.dtype.str[1:]]))
    low, high = attributes.get("valid_range", (None, None))
    limits = [attributes.get("valid_min", low), attributes.get("valid_max", high)]
    with np.errstate(all="ignore"):
        missing = np.isin(stored, np.array(fills).astype(stored.dtype))
    if str(attributes.get("_Unsigned")).lower() == "true":
        unsigned = stored.dtype.str.replace("i", "u")
        limits = [
            x if x is None else np.asarray(x).astype(stored.dtype).view(unsigned) for x in limits
        ]
        stored = stored.view(unsigned)
    scale, offset = (
        exact(attributes.get(*key)) for key in (("scale_factor", 1), ("add_offset", 0))
    )
    values = (
        stored * scale + offset if stored.dtype.kind == "f" else (stored * scale + offset).round(12)
    )
    for limit, beyond in zip(limits, (np.less, np.greater), strict=True):
        if limit is not None and np.asarray(limit).dtype.kind in "iuf":
            # A limit is in packed numbers unless it is a decimal and they are not.
            unpacked = np.asarray(limit).dtype.kind == "f" and stored.dtype.kind != "f"
            missing |= beyond(values, exact(limit)) if unpacked else beyond(stored, limit)
    missing |= np.isin(values.astype(np.float32), np.array(codes, np.float32)) | ~np.isfinite(
        values
    )
    return np.where(missing, np.nan, values)


def unpack_axis(axis: xr.DataArray) -> np.ndarray:
    """Returns an axis' coordinates, after any scale and offset."""
    scale, offset = (
        exact(axis.attrs.get(*key)) for key in (("scale_factor", 1), ("add_offset", 0))
    )
    return (exact(axis) * scale + offset).round(10)
