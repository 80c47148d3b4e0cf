"""Reads catch and index series. They are short, so a cell that cannot be read stops them."""

from collections.abc import Sequence

import polars as pl

from warehouse.errors import DataError
from warehouse.readers import dates, units
from warehouse.readers.records import ORIGIN, Rows, labels, scaled
from warehouse.readers.series_settings import (
    UNCERTAINTIES,
    CatchSettings,
    IndexSourceSettings,
    ValueColumns,
)
from warehouse.readers.table import Table, open_table
from warehouse.received import SourceFile

_NO_TEXT = pl.lit(None, pl.String)


def _years(table: Table, heading: str) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Each record's year and origin; and the rows that are no records."""
    years = dates.read_year(table, heading)
    keep, aside = table.drop_non_records(years.is_null())
    years = years.filter(keep).cast(pl.Int64)
    table.require_no_faults()
    table.refuse(years.is_null(), f'{heading} is "", not a year')
    rows = pl.DataFrame({"year": years, "source_file": table.name, "source_row": table.lines})
    return rows, aside


def _require_unit(table: Table, heading: str, unit: str | None, key: str) -> None:
    if unit is None and units.hints_at_other_mass(heading):
        raise DataError(f'{table.name}: the heading "{heading}" names a unit. State it in {key}.')


def _with_reason(rows: pl.DataFrame, reason: str) -> pl.DataFrame:
    return rows.select(*ORIGIN, reason=pl.lit(reason))


def _in_units(rows: pl.DataFrame, settings: CatchSettings) -> pl.DataFrame:
    """`amount` becomes tonnes or fish, as `counted` says."""
    stated = settings.units.by_fleet
    if unknown := sorted(set(stated) - set(rows["fleet"])):
        raise DataError(f'units.by_fleet: {settings.path} has no fleet "{unknown[0]}"')
    unit = rows["fleet"].replace_strict(stated, default=settings.units.catch or "t")
    amount = pl.coalesce(
        pl.when(unit == name).then(scaled(rows["amount"], units.CATCH[name]))
        for name in unit.unique()
    )
    return rows.with_columns(amount=amount, counted=unit.is_in(list(units.FISH_PER)))


def read_catch(files: Sequence[SourceFile], settings: CatchSettings) -> Rows:
    """For the checks, rows of the initial `equilibrium` are dated the year before the first."""
    columns, parts, aside, notes = settings.columns, [], [], []
    for file in files:
        table = open_table(file, settings, [columns.year, columns.catch])
        _require_unit(table, columns.catch, settings.units.catch, "units.catch")
        rows, others = _years(table, columns.year)
        named = {"season": _NO_TEXT, "fleet": _NO_TEXT} | labels(table, columns, "season", "fleet")
        spread = table.number(columns.se_log) if columns.se_log else pl.lit(None, pl.Float64)
        parts.append(rows.with_columns(**named, amount=table.number(columns.catch), se_log=spread))
        table.require_no_faults()
        aside.append(others)
        notes += table.notes
    rows = pl.concat(parts).with_columns(
        equilibrium=pl.col("year").eq_missing(settings.equilibrium_year)
    )
    years = rows.filter(~pl.col("equilibrium")).drop_nulls("amount")["year"].to_numpy()
    if not years.size:
        raise DataError(f'{settings.path} has no value under "{columns.catch}"')
    # A blank inside the series stays, for the checks to stop on.
    inside = rows["year"].is_between(years.min(), years.max()) | rows["equilibrium"]
    aside.append(_with_reason(rows.filter(~inside), "no catch is given"))
    year = pl.when("equilibrium").then(int(years.min()) - 1).otherwise("year")
    rows = _in_units(rows.filter(inside).with_columns(year=year), settings)
    return Rows(rows, pl.concat(aside), notes)


def as_stored(rows: pl.DataFrame) -> pl.DataFrame:
    """Catch rows that have passed their checks."""
    return rows.drop_nulls("amount").select(
        "season",
        "fleet",
        "se_log",
        *ORIGIN,
        year=pl.when(~pl.col("equilibrium")).then("year"),
        catch_t=pl.when(~pl.col("counted")).then("amount"),
        catch_number=pl.when("counted").then("amount"),
    )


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


def _cv(table: Table, kind: str, heading: str | None, value: pl.Series) -> pl.Series | pl.Expr:
    if heading is None:
        return pl.lit(None, pl.Float64)
    cells = table.text(heading)
    cause = 'is "{}". Remove the sign and name the column as cv_percent.'
    table.refuse(cells.str.ends_with("%"), f"{heading} {cause}", cells)
    spread = table.number(heading)
    if kind == "se":
        return spread / value.abs().replace(0, None)
    return scaled(spread, 0.01) if kind == "cv_percent" else spread


def read_index(name: str, files: Sequence[SourceFile], settings: IndexSourceSettings) -> Rows:
    """Long files have a row for each series and year; wide ones have a column for each series."""
    year = settings.columns.year
    series: dict[str, ValueColumns] = dict(settings.series) or {name: settings.columns}
    parts, aside, notes = [], [], []
    for file in files:
        table = open_table(file, settings, [year, *(columns.value for columns in series.values())])
        rows, others = _years(table, year)
        names = {} if settings.series else labels(table, settings.columns, "series")
        month = settings.columns.month
        rows = rows.with_columns(
            month=dates.read_decimal_month(table, month) if month else pl.lit(None, pl.Float64)
        )
        used = pl.repeat(False, table.height, eager=True)
        for label, columns in series.items():
            unit = getattr(columns, "unit", None) or settings.units.value
            _require_unit(table, columns.value, unit, "units.value")
            value = table.number(columns.value)
            used |= value.is_not_null()
            read = rows.with_columns(
                series=names.get("series", pl.lit(label)),
                value=scaled(value, units.TONNES_PER.get(unit or "", 1.0)),
                cv=_cv(table, *_uncertainty(table, columns, not settings.series), value),
                unit=pl.lit("t" if unit in units.TONNES_PER else unit or units.RELATIVE),
            )
            parts.append(read.select("series", "year", "value", "cv", "unit", "month", *ORIGIN))
        table.require_no_faults()
        aside += [others, _with_reason(rows.filter(~used), "no value is given")]
        notes += table.notes
    kept = pl.concat(parts).drop_nulls("value")
    for label, columns in series.items():
        if kept.is_empty() or (settings.series and label not in kept["series"]):
            raise DataError(f'{settings.path} has no value under "{columns.value}"')
    return Rows(kept, pl.concat(aside), notes)
