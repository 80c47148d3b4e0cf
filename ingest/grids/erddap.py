"""ERDDAP's CSV, from griddap or tabledap: units in the second row, or in brackets in the first."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from ingest.files.received import SourceFile
from ingest.geography.sphere import east_of, signed
from ingest.grids import grid
from ingest.grids.grid import Axis, EnvironmentSettings, Grid
from ingest.progress import Progress
from ingest.tables import dates, offsets, records
from ingest.tables.records import FAULT, ORIGIN, Rows
from ingest.tables.table import Table, open_table
from warehouse.errors import DataError

_LEVELS = ("depth", "altitude", "zlev", "lev", "level")


def _rows(table: Table, settings: EnvironmentSettings) -> tuple[pl.DataFrame, str]:
    split = [re.fullmatch(r"(.*?)(?: \((.*)\))?", heading) for heading in table.headings if heading]
    headings = {match[1].lower(): match[0] for match in split if match}
    units = {match[1].lower(): match[2] or "" for match in split if match}
    if absent := [name for name in ("latitude", "longitude") if name not in headings]:
        raise DataError(f'{table.name} is neither NetCDF nor ERDDAP CSV: it has no "{absent[0]}"')
    others = [name for name in headings if name not in ("time", "latitude", "longitude", *_LEVELS)]
    variable = grid.choose_variable(table.name, settings.variable, others)
    if (table.text(headings["latitude"])[0] or "").lower().startswith("degree"):
        units[variable] = table.text(headings[variable])[0] or ""
        table.drop_first_row()
    unit = settings.unit or units[variable]
    rows = pl.DataFrame(
        {
            "lat": table.number(headings["latitude"]),
            "lon": table.number(headings["longitude"]),
            "value": pl.Series(
                grid.converted(table.number(headings[variable]).to_numpy(), unit), nan_to_null=True
            ),
        }
    ).with_columns(time=pl.lit(None, pl.Datetime("us")), _timed="time" in headings, _level=True)
    if "time" in headings:
        when = offsets.at_offset(dates.read_date(table, headings["time"], None), 0)
        clock = pl.col("time").fill_null(pl.time(0))
        rows = rows.with_columns(when.select(time=pl.col("date").dt.combine(clock)).to_series())
    if name := next((name for name in _LEVELS if name in headings), None):
        depths = table.number(headings[name])
        if (levels := depths.drop_nulls().unique().sort().to_numpy()).size:
            level = levels[grid.choose_level(table.name, levels, settings.depth)]
            rows = rows.with_columns(_level=depths.eq_missing(level))
    faults = table.faults().alias(FAULT)
    rows = rows.with_columns(faults, source_file=pl.lit(table.name), source_row=table.lines)
    return rows, grid.stored_unit(unit)


def _axes(rows: pl.DataFrame, settings: EnvironmentSettings) -> tuple[Axis, Axis]:
    """Scattered stations stand only for their own positions, unless given a size."""
    positions = rows.select("lat", "lon360").drop_nulls().unique()
    north, east = (np.unique(positions[name].to_numpy()) for name in positions.columns)
    if positions.height < 0.5 * north.size * east.size + 1 and not settings.cell_size:
        return Axis(north, north, north), Axis(east, east, east)
    size = settings.cell_size
    return grid.axis_from(north, size, circular=False), grid.axis_from(east, size, circular=True)


def read_rows(
    files: Sequence[SourceFile], settings: EnvironmentSettings, progress: Progress
) -> tuple[Rows, Grid]:
    """Returns the files' rows, and a grid that has its axes and unit but no fields yet."""
    tables = [open_table(file, settings, [], progress) for file in files]
    read = [_rows(table, settings) for table in tables]
    if len(units := {unit for _, unit in read}) > 1:
        raise DataError(f"{settings.path} mixes the units {', '.join(sorted(units))}; set unit")
    sound = (pl.col("lat").abs() <= 90) & pl.col("lon").is_between(-180, 360)
    rows = pl.concat(part for part, _ in read).with_columns(
        lon=pl.when(sound).then(signed(pl.col("lon"))),
        lon360=pl.when(sound).then(east_of(pl.col("lon"))),
    )
    if rows["lon"].null_count() == rows.height:
        raise DataError(f"{settings.path} has no row with a position")
    lat, lon = _axes(rows, settings)
    in_rows, in_columns = grid.within(settings.region, lat, lon)
    lat, lon = lat.take(in_rows), lon.take(in_columns)
    inside = pl.col("lat").is_in(lat.centre.tolist()) & pl.col("lon360").is_in(lon.centre.tolist())
    notes = [note for table in tables for note in table.notes]
    levels = any(heading.split(" ")[0] in _LEVELS for table in tables for heading in table.used)
    notes += grid.idle_keys(settings, False, levels, rows["_timed"].any())
    reason = rows.select(
        pl.when(pl.col(FAULT).is_not_null() | pl.col("lon").is_null())
        .then(None)
        .when(~pl.col("_level"))
        .then(pl.lit("at another depth"))
        .when(~inside)
        .then(pl.lit("outside the region"))
        .when(~pl.col("time").dt.month().is_in(settings.months or list(range(1, 13))))
        .then(pl.lit("not in months"))
        .when(pl.col("value").is_null())
        .then(pl.lit("no value is given"))
    ).to_series()
    aside = rows.select(*ORIGIN, reason=reason).drop_nulls()
    blank = Grid(Rows(pl.DataFrame()), lat, lon, units.pop(), lambda fields: iter(()))
    return Rows(records.filtered(rows, reason.is_null()), aside, notes), blank


def as_grid(rows: pl.DataFrame, blank: Grid, settings: EnvironmentSettings) -> Grid:
    """Returns the `blank` grid with a field for each time in these rows."""
    rows = rows.sort("time", "lat", "lon360").with_columns(field=pl.col("time").rle_id() + 1)
    fields = rows.group_by("field", maintain_order=True).agg(
        pl.first("time", *ORIGIN),
        cells=pl.lit(blank.lat.centre.size * blank.lon.centre.size),
        valid=pl.len(),
        minimum=pl.min("value"),
        mean=pl.mean("value"),
        maximum=pl.max("value"),
    )
    fields, notes = grid.with_days(fields, settings, None)
    return replace(
        blank,
        fields=Rows(fields, notes=notes),
        values=lambda kept: iter([rows.join(kept, on="field", how="semi", maintain_order="left")]),
    )
