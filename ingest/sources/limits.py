"""Reads the catch limits that were set, by year."""

from collections.abc import Sequence

import polars as pl

from ingest.files.received import SourceFile
from ingest.sources import catch_units, spare
from ingest.sources.series_settings import CatchSettings, CatchUnit, CatchUnits, YearlySettings
from ingest.sources.series_tables import lines_not_in, open_yearly, read_years
from ingest.tables.records import Rows
from ingest.tables.settings import ReaderSettings
from ingest.tables.table import Table
from warehouse.errors import DataError


class LimitColumns(ReaderSettings):
    year: str = "year"
    limit: str = "limit"
    unit: str | None = None


class LimitUnits(ReaderSettings):
    catch: CatchUnit | None = None


class LimitSettings(YearlySettings):
    columns: LimitColumns = LimitColumns()
    units: LimitUnits = LimitUnits()

    def amounts(self) -> list[str]:
        """Returns no heading, as limits do not add up over years."""
        return []


def _limits(table: Table, settings: LimitSettings) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A row for each year, in tonnes; and the rows that are no records."""
    heading = settings.columns.limit
    rows, aside = read_years(table, settings.columns.year, heading)
    amounts = table.number(heading)
    table.require_no_faults()
    if of_units := catch_units.unit_column(table, settings, settings.columns.unit):
        table.text(of_units)
    # A limit's unit is found as a catch's is.
    as_catch = CatchSettings(path=settings.path, units=CatchUnits(catch=settings.units.catch))
    catches = pl.DataFrame({"amount": amounts}).with_columns(fleet=None)
    stands_alone = not spare.numeric(table, settings)
    units = catch_units.of_rows(table, heading, of_units, catches, as_catch, stands_alone)
    if any(unit.counted for unit in units):
        raise DataError(f'{table.name}: "{heading}" is in numbers of fish, and limits need weights')
    factors = pl.Series([unit.factor for unit in units], dtype=pl.Float64)
    return rows.with_columns(limit_t=(amounts * factors).round_sig_figs(15)), aside


def read_limits(files: Sequence[SourceFile], settings: LimitSettings) -> Rows:
    """Returns a row for each year that has a limit."""
    columns = settings.columns
    expected = [columns.year, columns.limit]
    tables, aside = open_yearly(files, settings, expected, columns.year, columns.limit)
    parts, others = zip(*(_limits(table, settings) for table in tables), strict=True)
    rows = pl.concat(parts)
    kept = rows.drop_nulls("limit_t")
    if kept.is_empty():
        raise DataError(f'{settings.path} has no value under "{columns.limit}"')
    aside = pl.concat([aside, *others, lines_not_in(rows, kept, "no limit is given")])
    spare.warn_of_idle_codes(tables, settings)
    return Rows(kept, aside, list(dict.fromkeys(note for table in tables for note in table.notes)))
