"""Reads catch and index series."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import polars as pl

from warehouse.errors import DataError
from warehouse.readers import units
from warehouse.readers.settings import (
    UNCERTAINTIES,
    CatchSettings,
    IndexSourceSettings,
    ValueColumns,
)
from warehouse.readers.table import Row, Table, is_total
from warehouse.received import SourceFile

_ORIGIN = {"source_file": pl.String, "source_row": pl.Int64}
_CATCH = {"year": pl.Int64, "season": pl.String, "fleet": pl.String, "catch_t": pl.Float64}
_INDEX = {
    "series": pl.String,
    "year": pl.Int64,
    "value": pl.Float64,
    "cv": pl.Float64,
    "unit": pl.String,
}


@dataclass(frozen=True)
class Rows:
    """Every row read is in `kept` or in `set_aside`. Kept rows have yet to be checked."""

    kept: pl.DataFrame
    set_aside: pl.DataFrame


def _rows(
    kept: list[tuple[Any, ...]], columns: dict[str, Any], aside: list[tuple[Any, ...]]
) -> Rows:
    return Rows(
        pl.DataFrame(kept, schema=columns | _ORIGIN, orient="row"),
        pl.DataFrame(aside, schema=_ORIGIN | {"reason": pl.String}, orient="row"),
    )


def _totals(table: Table) -> list[tuple[Any, ...]]:
    return [(table.name, row.line, "a totals row") for row in table.totals]


def _optional(table: Table, given: str | None, default: str) -> str | None:
    return given or (default if table.has(default) else None)


def _require_unit(table: Table, heading: str, unit: str | None, key: str) -> None:
    if unit is None and units.hints_at_other_mass(heading):
        raise DataError(f'{table.name}: the heading "{heading}" names a unit. State it in {key}.')


def read_catch(files: Sequence[SourceFile], settings: CatchSettings) -> Rows:
    columns, factor = settings.columns, units.TONNES_PER[settings.units.catch or "t"]
    records, aside = [], []
    for file in files:
        table = Table(file, settings, [columns.year, columns.catch])
        _require_unit(table, columns.catch, settings.units.catch, "units.catch")
        season = _optional(table, columns.season, "season")
        fleet = _optional(table, columns.fleet, "fleet")
        aside += _totals(table)
        for row in table.rows:
            catch = table.number(row, columns.catch)
            labels = table.label(row, season), table.label(row, fleet)
            tonnes = None if catch is None else catch * factor
            records.append((table.year(row, columns.year), *labels, tonnes, table.name, row.line))
    years = [record[0] for record in records if record[3] is not None]
    if not years:
        raise DataError(f'{settings.path} has no value under "{columns.catch}"')
    # A blank inside the series stays, for the checks to stop on.
    first, last = min(years), max(years)
    aside += [
        (*record[4:], "no catch is given") for record in records if not first <= record[0] <= last
    ]
    return _rows([record for record in records if first <= record[0] <= last], _CATCH, aside)


def totals_among_parts(catch: pl.DataFrame) -> pl.Series:
    """Rows labelled as a total in a year that has other rows, which would count catch twice."""
    labelled = [
        any(is_total(x) for x in labels if x) for labels in catch.select("season", "fleet").rows()
    ]
    total = pl.lit(pl.Series(labelled))
    return catch.with_columns(total=total).select(
        pl.col("total") & (~pl.col("total")).any().over("year")
    )["total"]


def _uncertainty(table: Table, columns: ValueColumns, only_series: bool) -> tuple[str, str | None]:
    """Which kind of uncertainty the file gives, and under which heading."""
    given = [(kind, getattr(columns, kind)) for kind in UNCERTAINTIES if getattr(columns, kind)]
    found = [(kind, kind) for kind in UNCERTAINTIES if only_series and table.has(kind)]
    if not given and (len(found) > 1 or found == [("se", "se")]):
        raise DataError(
            f"{table.name} has {' and '.join(kind for kind, _ in found)}. Say under columns "
            "which to "
            'use and how: se = "..." is in the index\'s unit, and se_log = "..." on the log scale.'
        )
    return (given or found or [("cv", None)])[0]


def _cv(table: Table, row: Row, kind: str, heading: str | None, value: float) -> float | None:
    cell = table.text(row, heading) or ""
    if cell.endswith("%"):
        raise table.fault(
            row, f'{heading} is "{cell}". Remove the sign and name the column as cv_percent.'
        )
    spread = table.number(row, heading)
    if spread is None or (kind == "se" and value == 0):
        return None
    return spread / {"cv_percent": 100, "se": abs(value)}.get(kind, 1)


def read_index(name: str, files: Sequence[SourceFile], settings: IndexSourceSettings) -> Rows:
    """Long files have a row for each series and year; wide ones have a column for each series."""
    year = settings.columns.year
    series: dict[str, ValueColumns] = dict(settings.series) or {name: settings.columns}
    records, aside = [], []
    for file in files:
        table = Table(file, settings, [year, *(columns.value for columns in series.values())])
        names = None if settings.series else _optional(table, settings.columns.series, "series")
        aside += _totals(table)
        used = set()
        for label, columns in series.items():
            unit = getattr(columns, "unit", None) or settings.units.value
            _require_unit(table, columns.value, unit, "units.value")
            factor = units.TONNES_PER.get(unit or "", 1.0)
            stored_unit = "t" if unit in units.TONNES_PER else unit or units.RELATIVE
            kind, heading = _uncertainty(table, columns, only_series=not settings.series)
            for row in table.rows:
                if (value := table.number(row, columns.value)) is not None:
                    used.add(row.line)
                    key = table.label(row, names) if names else label, table.year(row, year)
                    cv = _cv(table, row, kind, heading, value)
                    records.append((*key, value * factor, cv, stored_unit, table.name, row.line))
        aside += [
            (table.name, row.line, "no value is given")
            for row in table.rows
            if row.line not in used
        ]
    present = {record[0] for record in records}
    for label, columns in series.items():
        if not records or (settings.series and label not in present):
            raise DataError(f'{settings.path} has no value under "{columns.value}"')
    return _rows(records, _INDEX, aside)
