"""Logbooks, by operation or summed by cell."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Annotated

import polars as pl
from pydantic import AfterValidator, PositiveFloat

from ingest.files.received import SourceFile
from ingest.progress import Progress
from ingest.tables import records, units
from ingest.tables.offsets import TimedSettings
from ingest.tables.positions import read_position
from ingest.tables.records import Rows, constant
from ingest.tables.settings import PositionColumns, ReaderSettings, TimeColumns
from ingest.tables.table import Table
from warehouse.tables.layouts import Logbook


class LogbookColumns(PositionColumns, TimeColumns):
    catch: str = "catch"
    effort: str = "effort"
    area: str | None = None
    vessel: str | None = None
    fleet: str | None = None


class LogbookUnits(ReaderSettings):
    catch: Annotated[str, AfterValidator(partial(units.one_of, choices=units.CATCH))] | None = None
    effort: str | None = None


class LogbookSettings(TimedSettings):
    columns: LogbookColumns = LogbookColumns()
    units: LogbookUnits = LogbookUnits()
    max_catch_per_effort: PositiveFloat | None = None
    total_catch: str | None = None

    @property
    def effort_unit(self) -> str:
        """Returns the stated unit of effort, or else the heading of its column."""
        return self.units.effort or self.columns.effort

    def hooks_per_effort(self) -> float | None:
        """Returns the hooks in a unit of effort such as "hooks" or "100 hooks", or else None."""
        hooks = re.fullmatch(r"([0-9]+ )?hooks?", (self.units.effort or "").lower())
        return float(hooks[1] or 1) if hooks else None


def read_logbook(
    files: Sequence[SourceFile], settings: LogbookSettings, progress: Progress
) -> Rows:
    """Returns a row for each record, with its catch in tonnes or in numbers."""
    columns = settings.columns

    def fields(table: Table) -> pl.DataFrame:
        unit = units.catch_unit(
            records.unit_of(table, columns.catch, settings.units.catch, units.CATCH, "catch")
        )
        return records.when(table, columns, settings, needed=True).with_columns(
            *read_position(table, columns, settings),
            **records.labels(table, columns, "area", "vessel", "fleet"),
            effort=table.number(columns.effort),
            effort_unit=constant(settings.effort_unit),
            catch=records.scaled(table.number(columns.catch), unit.factor),
            catch_unit=constant(unit.kept_as),
        )

    expected = records.named_headings(columns)
    return records.read_records(files, settings, expected, fields, Logbook.model_fields, progress)
