"""Fish that were measured or aged, and compositions by length or age."""

import re
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Literal

import polars as pl
from pydantic import AfterValidator

from warehouse.errors import DataError
from warehouse.progress import Progress
from warehouse.readers import records, units
from warehouse.readers.records import Rows
from warehouse.readers.settings import Groups, Headings, ReaderSettings, RecordSettings, TimeColumns
from warehouse.readers.surveys import tow_label
from warehouse.readers.table import Table
from warehouse.received import SourceFile
from warehouse.tables.layouts import Composition, Sample

BIN = "_bin:"  # starts the name of each bin's column in a wide file's rows
# The columns that tell one composition from another.
SAMPLE_KEY = ("year", "season", "quarter", "decimal_month", "date", "fleet", "sample")
_Length = Annotated[str, AfterValidator(partial(units.one_of, choices=units.CM_PER))]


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
    length: _Length | None = None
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


class CompositionColumns(TimeColumns):
    season: str | None = None
    fleet: str | None = None
    sex: str | None = None
    sample: Headings | None = None
    sample_size: str | None = None
    bin: str | None = None
    value: str | None = None


class CompositionUnits(ReaderSettings):
    bin: _Length | None = None


class CompositionSettings(RecordSettings):
    of: Literal["length", "age"]
    columns: CompositionColumns = CompositionColumns()
    units: CompositionUnits = CompositionUnits()
    bin_prefix: str | None = None
    blank_is_zero: bool = False


def _bin_factor(table: Table, heading: str, settings: CompositionSettings) -> float:
    if settings.of == "age":
        return 1.0
    return units.CM_PER[records.unit_of(table, heading, settings.units.bin, units.CM_PER, "bin")]


def _bins(table: Table, settings: CompositionSettings) -> dict[str, pl.Series]:
    def amounts(heading: str) -> pl.Series:
        return table.number(heading, settings.blank_is_zero)

    if settings.bin_prefix is None:
        heading = table.choose(settings.columns.bin, "bin", settings.of) or "bin"
        bins = records.scaled(table.number(heading), _bin_factor(table, heading, settings))
        return {"bin": bins, "value": amounts(settings.columns.value or "value")}
    pattern = rf"(?i){re.escape(settings.bin_prefix)}[ _]?([0-9]+(?:[.,][0-9]+)?)\+?"
    found = {h: match[1] for h in table.headings if (match := re.fullmatch(pattern, h))}
    edges = pl.Series([float(edge.replace(",", ".")) for edge in found.values()], dtype=pl.Float64)
    if not found or edges.is_duplicated().any():
        raise DataError(
            f'{table.name} needs one column for each bin, headed "{settings.bin_prefix}" and a '
            f"number. Its columns are {', '.join(table.headings[:40])}."
        )
    edges = records.scaled(edges, _bin_factor(table, next(iter(found)), settings))
    wide = pl.DataFrame({f"{BIN}{e!r}": amounts(h) for h, e in zip(found, edges, strict=True)})
    least, total = pl.min_horizontal(pl.all()), pl.sum_horizontal(pl.all(), ignore_nulls=False)
    return wide.with_columns(value=pl.when(least < 0).then(least).otherwise(total)).to_dict()


def read_composition(
    files: Sequence[SourceFile], settings: CompositionSettings, progress: Progress
) -> Rows:
    """A row for each of the files'. In a wide file `value` stands for all of a row's bins."""
    columns = settings.columns

    def fields(table: Table) -> pl.DataFrame:
        size = table.choose(columns.sample_size, "sample_size")
        return records.when(table, columns, settings, needed=True, decimal=True).with_columns(
            **records.labels(table, columns, "season", "fleet", "sex"),
            **({"sample": records.joined_label(table, columns.sample)} if columns.sample else {}),
            **({"sample_size": table.number(size)} if size else {}),
            **_bins(table, settings),
            bin_unit=records.constant("cm" if settings.of == "length" else "years"),
        )

    expected = records.named_headings(columns, *([] if columns.date else ["year"]))
    return records.read_records(
        files, settings, expected, fields, Composition.model_fields, progress
    )


def one_row_a_bin(rows: pl.DataFrame) -> pl.DataFrame:
    if wide := [name for name in rows.columns if name.startswith(BIN)]:
        others = rows.drop(wide)
        each = (
            others.with_columns(bin=float(name.removeprefix(BIN)), value=rows[name])
            for name in wide
        )
        rows = pl.concat(each).drop_nulls("value").sort(*records.ORIGIN, "bin")
    key = [name for name in SAMPLE_KEY if name in rows.columns]
    return rows.with_columns(proportion=pl.col("value") / pl.sum("value").over(key))
