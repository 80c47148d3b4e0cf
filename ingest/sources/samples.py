"""Fish that were measured or aged."""

from collections.abc import Sequence
from functools import partial
from typing import Annotated

import polars as pl
from pydantic import AfterValidator

from ingest.files.received import SourceFile
from ingest.progress import Progress
from ingest.sources.surveys import tow_label
from ingest.tables import records, units
from ingest.tables.records import Rows
from ingest.tables.settings import Groups, Headings, ReaderSettings, RecordSettings, TimeColumns
from ingest.tables.table import Table
from warehouse.errors import DataError
from warehouse.tables.layouts import Sample

Length = Annotated[str, AfterValidator(partial(units.one_of, choices=units.CM_PER))]


class SampleColumns(TimeColumns):
    tow: Headings | None = None
    fleet: str | None = None
    category: str | None = None
    sex: str | None = None
    length: str | None = None
    age: str | None = None
    weight: str | None = None
    count: str | None = None


class SampleUnits(ReaderSettings):
    length: Length | None = None
    weight: Annotated[str, AfterValidator(partial(units.one_of, choices=units.KG_PER))] | None = (
        None
    )


class SampleSettings(RecordSettings):
    columns: SampleColumns = SampleColumns()
    units: SampleUnits = SampleUnits()
    categories: Groups = {}
    tows: str | None = None


def _measures(table: Table, settings: SampleSettings) -> dict[str, pl.Series]:
    columns, stated, read = settings.columns, settings.units, {}
    if heading := table.choose(columns.length, "length", "length_cm", "length_mm"):
        read["length_cm"] = records.measure(table, heading, stated.length, units.CM_PER, "length")
    if heading := table.choose(columns.age, "age"):
        read["age"] = table.number(heading)
    if not read:
        raise DataError(f'{table.name} has no column "length" or "age". Name one under columns.')
    if heading := table.choose(columns.weight, "weight_kg", "weight_g", "weight"):
        read["weight_kg"] = records.measure(table, heading, stated.weight, units.KG_PER, "weight")
    heading = table.choose(columns.count, "count")
    return read | {"count": table.number(heading) if heading else pl.ones(table.height, eager=True)}


def read_samples(files: Sequence[SourceFile], settings: SampleSettings, progress: Progress) -> Rows:
    """Returns a row for each fish or group of fish, with lengths in cm and weights in kg."""
    columns = settings.columns

    def fields(table: Table) -> pl.DataFrame:
        tow = tow_label(table, columns.tow)
        if settings.tows and not tow:
            raise DataError(f"{table.name}: with tows, name the column of the tow as columns.tow.")
        if settings.categories and not records.labels(table, columns, "category"):
            raise DataError(f"{table.name}: with categories, name columns.category.")
        return pl.DataFrame(_measures(table, settings)).with_columns(
            *records.when(table, columns, settings, needed=not settings.tows),
            **tow,
            **records.labels(table, columns, "fleet", "category", "sex"),
        )

    expected = records.named_headings(columns)
    return records.read_records(files, settings, expected, fields, Sample.model_fields, progress)
