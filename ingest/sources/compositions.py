"""Compositions by length or age, and what they share with sizes at age."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Literal

import polars as pl

from ingest.files.received import SourceFile
from ingest.progress import Progress, now_and_then
from ingest.sources import bins, spare
from ingest.sources.samples import Length
from ingest.sources.series_settings import YearlySettings
from ingest.sources.series_tables import ROW, open_yearly
from ingest.tables import guesses, records, units
from ingest.tables.headings import key
from ingest.tables.non_records import is_total
from ingest.tables.records import Rows
from ingest.tables.settings import Headings, ReaderSettings, RecordSettings, TimeColumns
from ingest.tables.table import Table
from warehouse.errors import DataError
from warehouse.tables.layouts import Composition

BIN = "_bin:"  # starts the name of each bin's column in a wide file's rows
# The columns that tell one composition from another.
SAMPLE_KEY = ("year", "season", "quarter", "decimal_month", "date", "fleet", "sample")


class BinnedSettings(RecordSettings, YearlySettings):
    columns: TimeColumns = TimeColumns()
    bin_prefix: str | None = None
    bins: dict[str, float] = {}


class CompositionColumns(TimeColumns):
    season: str | None = None
    fleet: str | None = None
    sex: str | None = None
    sample: Headings | None = None
    sample_size: str | None = None
    bin: str | None = None
    value: str | None = None


class CompositionUnits(ReaderSettings):
    bin: Length | None = None


class CompositionSettings(BinnedSettings):
    of: Literal["length", "age"]
    columns: CompositionColumns = CompositionColumns()
    units: CompositionUnits = CompositionUnits()
    blank_is_zero: bool = False


def in_stored_unit(
    table: Table,
    values: pl.Series,
    heading: str,
    stated: str | None,
    choices: Mapping[str, float],
    name: str,
    settings: BinnedSettings,
) -> pl.Series:
    """Returns the values converted from the stated unit, the heading's, or each row's own."""
    stated_or_named = stated or units.named_by(heading, choices)
    for column in spare.matching(table, settings, spare.UNIT):
        cells = table.peek(column).str.to_lowercase()
        if not cells.is_in(list(choices)).fill_null(False).all():
            continue
        table.queried.add(column)
        if stated_or_named and set(cells) != {stated_or_named}:
            if cells.n_unique() > 1:
                raise DataError(
                    f'{table.name}: "{column}" has several units ({spare.listed(cells)}), and '
                    f'units.{name} or "{heading}" gives one for all. Remove it, or add '
                    f'"{column}" to ignore.'
                )
            table.notes.append(
                f'{table.name}: "{heading}" was read in {stated_or_named}, but "{column}" says '
                f"{cells[0]}. If that column is about something else, add it to ignore."
            )
        elif not stated_or_named:
            each = (
                pl.when(cells == u).then(records.scaled(values, choices[u])) for u in set(cells)
            )
            return pl.select(pl.coalesce(each)).to_series()
    return records.scaled(values, choices[records.unit_of(table, heading, stated, choices, name)])


def _unit_of_labels(table: Table, labels: pl.Series, stated: str | None) -> str | None:
    """The stated unit, or else that of labels such as 105mm."""
    named = labels.str.to_lowercase().str.extract(r"[0-9][ _(]*([cm]m)\b").drop_nulls().unique()
    if named.len() > 1:
        raise DataError(f"{table.name} has bins in both cm and mm. Give them all in one unit.")
    if stated and named.len() and named[0] != stated:
        table.notes.append(
            f"{table.name}: the bins were read in {stated}, as units.bin says, but their labels "
            f"say {named[0]}."
        )
    return stated or next(iter(named), None)


def _bins(table: Table, settings: CompositionSettings) -> dict[str, pl.Series]:
    def amounts(heading: str) -> pl.Series:
        return table.number(heading, settings.blank_is_zero, adds_up=True)

    stated = settings.units.bin
    if settings.bin_prefix is None:
        heading = _bin_heading(table, settings)
        table.require([heading])
        edges = bins.of_cells(table, heading, settings.of, settings.bins)
        if settings.of == "length":
            stated = _unit_of_labels(table, table.peek(heading).unique().drop_nulls(), stated)
            edges = in_stored_unit(table, edges, heading, stated, units.CM_PER, "bin", settings)
        return {"bin": edges, "value": amounts(settings.columns.value or "value")}
    found = bins.of_headings(table, settings, settings.bin_prefix, settings.of, settings.bins)
    edges = pl.Series(list(found.values()), dtype=pl.Float64)
    if settings.of == "length":
        stated = _unit_of_labels(table, pl.Series(list(found)), stated)
        unit = records.unit_of(table, next(iter(found)), stated, units.CM_PER, "bin")
        edges = records.scaled(edges, units.CM_PER[unit])
    wide = pl.DataFrame({f"{BIN}{e!r}": amounts(h) for h, e in zip(found, edges, strict=True)})
    least, total = pl.min_horizontal(pl.all()), pl.sum_horizontal(pl.all(), ignore_nulls=False)
    return wide.with_columns(value=pl.when(least < 0).then(least).otherwise(total)).to_dict()


def _bin_heading(table: Table, settings: CompositionSettings) -> str:
    defaults = [
        "bin",
        settings.of,
        *(["length_cm", "length_mm"] if settings.of == "length" else []),
    ]
    heading = table.choose(settings.columns.bin, *defaults, *([ROW] if table.is_stacked else []))
    if heading is None and sum(name[-1:].isdigit() for name in table.headings) > 1:
        prefix = next(name for name in table.headings if name[-1:].isdigit()).rstrip("0123456789.")
        raise DataError(
            f'{table.name} has no column "bin" or "{settings.of}". If it has a column for each '
            f'bin, set bin_prefix = "{prefix}". Otherwise name one as columns.bin.'
        )
    return heading or "bin"


def _warn_of_unused(table: Table, settings: BinnedSettings, read: Collection[str]) -> None:
    count = "sample_size" if isinstance(settings, CompositionSettings) else "count"
    fields = {"fleet": spare.FLEET, "season": r"\bseas(on)?\b", "sex": spare.SEX}
    # Every kind of records has its own warning for these.
    known = guesses.candidates(spare.columns(table, settings), likeliest_only=True)
    table.queried |= {*known.get("fleet", [])[:1], *known.get(count, [])[:1]}
    for field, pattern in (fields | {count: spare.SAMPLE_SIZE}).items():
        if field not in read:
            found = spare.matching(table, settings, pattern, fewest=1 if field == count else 2)
            spare.warn(
                table, found, f"If it is the {field.replace('_', ' ')}, name it as columns.{field}."
            )
    species = spare.matching(table, settings, spare.SPECIES, fewest=2)
    spare.warn(table, species, "It has several species: choose with select.")
    spare.warn(
        table, spare.matching(table, settings, spare.UNIT, fewest=2), "It has several units."
    )


def _labels_in(table: Table, heading: str | None) -> set[str]:
    cells = list(table.peek(heading).drop_nulls().unique()) if heading else []
    return {*map(key, cells), *map(key, table.headings)}


def read_binned(
    files: Sequence[SourceFile],
    settings: BinnedSettings,
    expected: Sequence[str],
    value: str,
    bin_heading: Callable[[Table], str | None],
    fields: Callable[[Table], pl.DataFrame],
    own: Collection[str],
    progress: Progress,
    reshape: Callable[[Table], None] | None = None,
) -> Rows:
    """Returns rows as `records.read_records` does, from files that may have years across.

    The settings may also select among their rows.
    """
    expected = [*expected, *(spec.heading or name for name, spec in settings.further.items())]
    year = "year" if settings.columns.year is None else settings.columns.year
    single = value if settings.bin_prefix is None and year else None
    tables, selected = open_yearly(files, settings, expected, year, single, now_and_then(progress))
    aside, labels = [selected], set[str]()
    for table in tables:
        heading = bin_heading(table)
        labels |= _labels_in(table, heading) if settings.bins else set()
        if reshape:
            reshape(table)
        if heading and table.has(heading):
            totals = pl.select(is_total(pl.lit(table.peek(heading)), whole_label=True)).to_series()
            aside.append(table.set_aside(totals, "a totals row"))
    if absent := [name for name in settings.bins if key(name) not in labels]:
        raise DataError(f'bins: {settings.path} has no bin "{absent[0]}"')

    def checked(table: Table) -> pl.DataFrame:
        read = fields(table)
        _warn_of_unused(table, settings, read.columns)
        table.used |= set(map(key, settings.ignore))
        return read

    rows = records.assemble(tables, settings, checked, own)
    lines = pl.concat([*aside, rows.set_aside]).unique(list(records.ORIGIN), maintain_order=True)
    return replace(rows, set_aside=lines)


def read_composition(
    files: Sequence[SourceFile], settings: CompositionSettings, progress: Progress
) -> Rows:
    """Returns a row for each row of the files. In a wide file, `value` stands for all its bins."""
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

    def bin_heading(table: Table) -> str | None:
        return _bin_heading(table, settings) if settings.bin_prefix is None else None

    expected = records.named_headings(columns, *([] if columns.date else ["year"]))
    value, own = columns.value or "value", Composition.model_fields
    return read_binned(files, settings, expected, value, bin_heading, fields, own, progress)


def one_row_a_bin(rows: pl.DataFrame) -> pl.DataFrame:
    """Returns the compositions in long form, with each bin's `proportion` of its sample."""
    if wide := [name for name in rows.columns if name.startswith(BIN)]:
        others = rows.drop(wide)
        each = (
            others.with_columns(bin=float(name.removeprefix(BIN)), value=rows[name])
            for name in wide
        )
        rows = pl.concat(each).drop_nulls("value").sort(*records.ORIGIN, "bin")
    sample = [name for name in SAMPLE_KEY if name in rows.columns]
    # Summed in order of size, so that the order of the rows does not move the last digit.
    total = pl.col("value").sort().sum().over(sample)
    return rows.with_columns(proportion=pl.col("value") / total)
