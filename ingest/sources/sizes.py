"""Mean lengths or weights at age."""

from collections.abc import Sequence
from typing import Literal, Self

import polars as pl
from pydantic import model_validator

from ingest.files.received import SourceFile
from ingest.progress import Progress
from ingest.sources import bins
from ingest.sources.compositions import BinnedSettings, in_stored_unit, read_binned
from ingest.tables import records, units
from ingest.tables.headings import key
from ingest.tables.records import Rows
from ingest.tables.settings import ReaderSettings, TimeColumns
from ingest.tables.table import Table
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


class SizeSettings(BinnedSettings):
    of: Literal["length", "weight"]
    columns: SizeColumns = SizeColumns()
    units: SizeUnits = SizeUnits()

    @model_validator(mode="after")
    def _unit_suits(self) -> Self:
        if self.units.value:
            units.one_of(self.units.value, _UNITS[self.of][1])
        return self


def read_sizes(files: Sequence[SourceFile], settings: SizeSettings, progress: Progress) -> Rows:
    """Returns a row for each mean size at an age, in cm or kg."""
    columns, (unit, choices) = settings.columns, _UNITS[settings.of]

    is_wide, value_heading = settings.bin_prefix is not None, columns.value or "value"

    def one_row_an_age(table: Table) -> None:
        named = [*records.named_headings(columns), "year", "season", "month", "quarter", "count"]
        table.used |= {key(heading) for heading in named if table.has(heading)}
        ages = bins.of_headings(table, settings, settings.bin_prefix or "", "age", settings.bins)
        labels = {table.headings.index(heading): f"{age:g}" for heading, age in ages.items()}
        others = [index for index in range(len(table.headings)) if index not in labels]
        table.stack(labels, columns.age, value_heading, others)

    def fields(table: Table) -> pl.DataFrame:
        defaults = ("value", settings.of, *(f"{settings.of}_{name}" for name in choices))
        heading = table.choose(columns.value, *defaults) or "value"
        count = table.choose(columns.count, "count")
        stated = settings.units.value
        value = in_stored_unit(
            table, table.number(heading), heading, stated, choices, "value", settings
        )
        age = bins.of_cells(table, columns.age, "age", {} if is_wide else settings.bins)
        return pl.DataFrame({"age": age, "value": value}).with_columns(
            *records.when(table, columns, settings, needed=settings.of == "length", decimal=True),
            **records.labels(table, columns, "season", "fleet", "sex"),
            **({"count": table.number(count)} if count else {}),
            unit=records.constant(unit),
        )

    stacked = (columns.age, value_heading) if is_wide else ()
    expected = [heading for heading in records.named_headings(columns) if heading not in stacked]
    return read_binned(
        files,
        settings,
        expected,
        value_heading,
        lambda _: None if is_wide else columns.age,
        fields,
        SizeAtAge.model_fields,
        progress,
        one_row_an_age if is_wide else None,
    )
