"""Mean lengths or weights at age."""

from collections.abc import Sequence
from typing import Literal, Self

import polars as pl
from pydantic import model_validator

from warehouse.progress import Progress
from warehouse.readers import records, units
from warehouse.readers.records import Rows
from warehouse.readers.settings import ReaderSettings, RecordSettings, TimeColumns
from warehouse.readers.table import Table
from warehouse.received import SourceFile
from warehouse.tables.layouts import SizeAtAge

_UNITS = {"length": ("cm", units.CM_PER), "weight": ("kg", units.KG_PER)}


class SizeColumns(TimeColumns):
    season: str | None = None
    fleet: str | None = None
    sex: str | None = None
    age: str = "age"
    value: str | None = None
    count: str | None = None


class SizeUnits(ReaderSettings):
    value: str | None = None


class SizeSettings(RecordSettings):
    of: Literal["length", "weight"]
    columns: SizeColumns = SizeColumns()
    units: SizeUnits = SizeUnits()

    @model_validator(mode="after")
    def _unit_suits(self) -> Self:
        if self.units.value:
            units.one_of(self.units.value, _UNITS[self.of][1])
        return self


def read_sizes(files: Sequence[SourceFile], settings: SizeSettings, progress: Progress) -> Rows:
    columns, (unit, choices) = settings.columns, _UNITS[settings.of]

    def fields(table: Table) -> pl.DataFrame:
        usual = ("value", settings.of, *(f"{settings.of}_{name}" for name in choices))
        heading, count = (
            table.choose(columns.value, *usual) or "value",
            table.choose(columns.count, "count"),
        )
        value = records.measure(table, heading, settings.units.value, choices, "value")
        return pl.DataFrame({"age": table.number(columns.age), "value": value}).with_columns(
            *records.when(table, columns, settings, needed=settings.of == "length", decimal=True),
            **records.labels(table, columns, "season", "fleet", "sex"),
            **({"count": table.number(count)} if count else {}),
            unit=records.constant(unit),
        )

    expected = records.named_headings(columns)
    return records.read_records(files, settings, expected, fields, SizeAtAge.model_fields, progress)
