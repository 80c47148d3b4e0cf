"""Reads NetCDF grids a few fields at a time, keeping only the region's cells."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
import xarray as xr

from ingest.files import limits
from ingest.files.received import SourceFile
from ingest.files.unpacking import Spool, unpacked
from ingest.geography.sphere import east_of, signed
from ingest.grids import cf, grid, netcdf3
from ingest.grids.grid import Axis, EnvironmentSettings, Grid, Period
from ingest.progress import Progress, now_and_then
from ingest.tables.records import ORIGIN, Rows
from warehouse.errors import DataError

_VALUES_AT_ONCE = 2_000_000
_FIELDS: dict[str, Any] = {
    "field": pl.Int32,
    "time": pl.Datetime("us"),
    "first_day": pl.Date,
    "last_day": pl.Date,
    "cells": pl.Int64,
    "valid": pl.Int64,
    "minimum": pl.Float64,
    "mean": pl.Float64,
    "maximum": pl.Float64,
    "_content": pl.String,
    **ORIGIN,
}


@contextmanager
def _opened(file: SourceFile) -> Iterator[xr.Dataset]:
    spool = Spool(file.scratch)
    path, kind = unpacked(file, spool)
    if kind != "netcdf":
        raise DataError(f"{file.name} is not NetCDF, as the source's other files are")
    try:
        with xr.open_dataset(
            path, engine="netcdf4", decode_cf=False, cache=False, create_default_indexes=False
        ) as dataset:
            if netcdf3.is_cut_short(path):
                raise DataError(f"{file.name} is cut short. Fetch it again.")
            yield dataset
    except (OSError, RuntimeError) as error:
        if (getattr(error, "errno", None) or 0) > 0:
            raise  # The system's, such as a full disk; NetCDF's own are negative.
        cause = getattr(error, "strerror", None) or error
        raise DataError(f"{file.name} is damaged or cut short: {cause}") from error


def _runs(indices: np.ndarray) -> list[slice]:
    """The stretches of the file that hold these indices: two where a region spans its seam."""
    ordered = np.sort(indices)
    return [
        slice(run[0], run[-1] + 1)
        for run in np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    ]


def _on_grid(file: str, dataset: xr.Dataset) -> list[str]:
    names = []
    for name, variable in dataset.data_vars.items():
        lat, lon = (cf.coordinate(dataset, variable, axis) for axis in ("lat", "lon"))
        is_numeric = variable.dtype.kind in "iuf"
        if lat is not None and lon is not None and lat.dims != lon.dims and is_numeric:
            names.append(str(name))
    if not names:
        raise DataError(
            f"{file} has no variable on a grid of latitude by longitude. Regrid a "
            "curvilinear or projected one first."
        )
    return names


def variables_on_grid(file: SourceFile) -> list[str]:
    """Returns the names of a file's numeric variables that vary by latitude and longitude."""
    with _opened(file) as dataset:
        return _on_grid(file.name, dataset)


class _File:
    """One file's variable, at one level and within the region."""

    def __init__(self, name: str, dataset: xr.Dataset, settings: EnvironmentSettings) -> None:
        self.name = name
        variable = dataset[grid.choose_variable(name, settings.variable, _on_grid(name, dataset))]
        lat, lon, clock = (
            cf.coordinate(dataset, variable, axis) for axis in ("lat", "lon", "time")
        )
        assert lat is not None and lon is not None
        if max(lat.size, lon.size, 0 if clock is None else clock.size) > limits.GRID_FIELDS:
            raise DataError(f"{name} has an axis longer than the limit of {limits.GRID_FIELDS:,}")
        self._locate(lat, lon, settings)
        dims = [*(() if clock is None else clock.dims), *lat.dims, *lon.dims]
        self._variable = self._one_level(dataset, variable, dims, settings).variable
        self._dims = dims
        self.times, self.period = cf.times(name, dataset, clock), cf.declared_period(dataset, clock)
        self.unit = settings.unit or str(variable.attrs.get("units", "")).strip()
        self._codes = [code for code in settings.missing if not isinstance(code, str)]

    def _locate(self, lat: xr.DataArray, lon: xr.DataArray, settings: EnvironmentSettings) -> None:
        north, east = (cf.unpack_axis(axis) for axis in (lat, lon))
        if not ((np.abs(north) <= 90).all() and (np.abs(east) <= 720).all()):
            raise DataError(f"{self.name}: its coordinates are not latitudes and longitudes")
        # A global grid may hold both 0 and 360.
        north, rows = np.unique(north, return_index=True)
        east, columns = np.unique(east_of(east), return_index=True)
        whole = (
            grid.axis_from(north, settings.cell_size, circular=False),
            grid.axis_from(east, settings.cell_size, circular=True),
        )
        in_rows, in_columns = grid.within(settings.region, *whole)
        if not in_rows.size * in_columns.size:
            raise DataError(f"{self.name} has no cell in the region")
        if in_rows.size * in_columns.size > limits.GRID_CELLS:
            raise DataError(
                f"{self.name} has over {limits.GRID_CELLS:,} cells a field. Set region."
            )
        self.lat, self.lon = whole[0].take(in_rows), whole[1].take(in_columns)
        self._rows, self._columns = rows[in_rows], columns[in_columns]

    def _one_level(
        self,
        dataset: xr.Dataset,
        variable: xr.DataArray,
        dims: list[Any],
        settings: EnvironmentSettings,
    ) -> xr.DataArray:
        others = [dim for dim in variable.dims if dim not in dims]
        layered = [dim for dim in others if variable.sizes[dim] > 1]
        if len(layered) > 1 or (layered and layered[0] not in dataset.variables):
            raise DataError(f"{self.name}: {variable.name} also varies by {layered[0]}; keep one")
        indices = dict.fromkeys(others, 0)
        for dim in layered or [dim for dim in others if dim in dataset.variables][:1]:
            indices[dim] = grid.choose_level(self.name, cf.exact(dataset[dim]), settings.depth)
        self.has_levels = any(dim in dataset.variables for dim in others)
        return variable.isel(indices)

    def read(self, steps: np.ndarray) -> np.ndarray:
        """Returns the values as [step, cell], by rising latitude and then longitude."""
        *clock, lat, lon = self._dims
        top = self._rows.min()
        chosen = dict.fromkeys(clock, steps) | {lat: slice(top, self._rows.max() + 1)}
        parts = [self._variable.isel(chosen | {lon: run}).load() for run in _runs(self._columns)]
        stored = np.concatenate([part.transpose(*self._dims).to_numpy() for part in parts], axis=-1)
        stored = stored[..., self._rows - top, :][..., self._columns.argsort().argsort()]
        values = cf.unpack(stored.reshape(steps.size, -1), self._variable.attrs, self._codes)
        return grid.converted(values, self.unit)


def _require_alike(first: _File, other: _File) -> None:
    for name in ("lat", "lon"):
        ours, theirs = getattr(first, name).centre, getattr(other, name).centre
        if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=0, atol=1e-3):
            raise DataError(
                f"{other.name} is on another grid than {first.name}. Give each its own source."
            )
    if grid.stored_unit(first.unit) != grid.stored_unit(other.unit):
        raise DataError(
            f'{other.name} is in "{other.unit}", and {first.name} in "{first.unit}". '
            "If they are the same, set unit."
        )


def _summary(values: np.ndarray) -> tuple[Any, ...]:
    valid = values[~np.isnan(values)]
    figures = (valid.min(), valid.mean(), valid.max()) if valid.size else (None,) * 3
    return values.size, valid.size, *figures, hashlib.sha1(values.tobytes()).hexdigest()


class _Values:
    """Cells that have values, kept on disk until the checks have chosen the fields."""

    def __init__(self, spool: Spool) -> None:
        self._spool, self._paths = spool, list[Path]()
        self._waiting: list[pl.DataFrame] = []

    def add(self, first_field: int, values: np.ndarray) -> None:
        steps, cells = np.nonzero(~np.isnan(values))
        columns = {"field": first_field + steps, "cell": cells, "value": values[steps, cells]}
        self._waiting.append(pl.DataFrame(columns).cast({"field": pl.Int32, "cell": pl.UInt32}))
        if sum(frame.height for frame in self._waiting) >= _VALUES_AT_ONCE:
            self._paths.append(self._spool.new_path())
            pl.concat(self._waiting).write_parquet(self._paths[-1], compression="lz4")
            self._waiting = []

    def rows(self, lat: Axis, lon: Axis, fields: pl.DataFrame) -> Iterator[pl.DataFrame]:
        about = fields.select("field", "time", *ORIGIN).cast({"source_file": pl.Categorical})
        waiting = [pl.concat(self._waiting)] if self._waiting else []
        for frame in chain((pl.read_parquet(path, glob=False) for path in self._paths), waiting):
            frame = frame.join(about, on="field", maintain_order="left")
            row, column = np.divmod(frame.drop_in_place("cell").to_numpy(), lon.centre.size)
            yield frame.with_columns(
                lat=lat.centre[row], lon=signed(lon.centre)[column], lon360=lon.centre[column]
            )


def read_netcdf(
    files: Sequence[SourceFile], settings: EnvironmentSettings, progress: Progress
) -> Grid:
    """Returns the grid in these files, with its values held on disk until they are asked for."""
    store = _Values(Spool(files[0].scratch))
    fields: list[tuple[Any, ...]] = []
    aside = []
    first: _File | None = None
    declared: set[Period | None] = set()
    progress = now_and_then(progress)
    for number, source in enumerate(files, 1):
        with _opened(source) as dataset:
            file = _File(source.name, dataset, settings)
            _require_alike(first := first or file, file)
            declared.add(file.period)
            wanted = np.array(
                [
                    not (at and settings.months) or at.month in settings.months
                    for at, _ in file.times
                ],
                bool,
            )
            aside += [(file.name, int(s) + 1, "not in months") for s in np.flatnonzero(~wanted)]
            steps = np.flatnonzero(wanted)
            at_once = max(1, _VALUES_AT_ONCE // (file.lat.centre.size * file.lon.centre.size))
            for start in range(0, steps.size, at_once):
                values = file.read(some := steps[start : start + at_once])
                store.add(len(fields) + 1, values)
                for step, field in zip(some.tolist(), values, strict=True):
                    at, bounds = file.times[step]
                    fields.append(
                        (len(fields) + 1, at, *bounds, *_summary(field), file.name, step + 1)
                    )
                progress(f"file {number:,} of {len(files):,}: {len(fields):,} fields read")
    assert first is not None
    if len(declared - {None}) > 1:
        raise DataError(
            f"{settings.path} mixes daily, monthly or yearly files. Give each a source."
        )
    described, notes = grid.with_days(
        pl.DataFrame(fields, _FIELDS, orient="row"), settings, next(filter(None, declared), None)
    )
    notes += grid.idle_keys(settings, True, first.has_levels, any(at for at, _ in first.times))
    skipped = pl.DataFrame(aside, ORIGIN | {"reason": pl.String}, orient="row")
    lat, lon = first.lat, first.lon
    return Grid(
        Rows(described, skipped, notes),
        lat,
        lon,
        grid.stored_unit(first.unit),
        lambda kept: store.rows(lat, lon, kept),
    )
