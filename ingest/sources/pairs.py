"""Tows of different gears, made side by side."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated

import polars as pl
from pydantic import AfterValidator

from ingest.files.received import SourceFile
from ingest.progress import Progress
from ingest.sources.surveys import EffortColumns, TowUnits, read_effort
from ingest.tables import records, units
from ingest.tables.records import Rows, constant
from ingest.tables.settings import Headings, RecordSettings
from ingest.tables.table import Table
from warehouse.tables.layouts import PairedTow


class PairColumns(EffortColumns):
    pair: Headings = ["pair"]
    gear: str = "gear"
    catch: str = "catch"


class PairUnits(TowUnits):
    catch: Annotated[str, AfterValidator(partial(units.one_of, choices=units.CATCH))] | None = None


class PairSettings(RecordSettings):
    columns: PairColumns = PairColumns()
    units: PairUnits = PairUnits()


def read_pairs(files: Sequence[SourceFile], settings: PairSettings, progress: Progress) -> Rows:
    """Returns a row for each tow of a pair."""
    columns = settings.columns

    def fields(table: Table) -> pl.DataFrame:
        unit = units.catch_unit(
            records.unit_of(table, columns.catch, settings.units.catch, units.CATCH, "catch")
        )
        read = {
            "pair": records.joined_label(table, columns.pair),
            "gear": table.label(columns.gear),
            "catch": records.scaled(table.number(columns.catch), unit.factor),
        }
        effort = read_effort(table, columns, settings.units)
        return pl.DataFrame(read | effort).with_columns(catch_unit=constant(unit.kept_as))

    expected = records.named_headings(columns)
    return records.read_records(files, settings, expected, fields, PairedTow.model_fields, progress)
