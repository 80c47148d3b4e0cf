"""Builds a source's rows from its tables: their origin, faults and further columns."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from ingest.files.received import SourceFile
from ingest.files.unpacking import Spool
from ingest.progress import Progress, now_and_then
from ingest.tables import dates, offsets, units, unused
from ingest.tables.downloads import open_download
from ingest.tables.footnotes import lone_strata
from ingest.tables.headings import key
from ingest.tables.settings import RecordSettings, TimeColumns
from ingest.tables.table import Table
from warehouse.errors import DataError

ORIGIN = {"source_file": pl.String, "source_row": pl.Int64}
FAULT = "_fault"
_RESERVED = {"stock", "name", "version", "rowid", *ORIGIN}
# 007, 41E9 and long runs of digits would not survive as numbers. R writes 1e+05 with its sign.
_IDENTIFIER = r"^0[0-9]|^[0-9]+[eE][0-9]+$|^[0-9]{16}"
_MOSTLY = 0.9


@dataclass(frozen=True)
class Rows:
    """Every row read is in `kept` or in `set_aside`. Kept rows have yet to be checked."""

    kept: pl.DataFrame
    set_aside: pl.DataFrame = field(
        default_factory=lambda: pl.DataFrame(schema=ORIGIN | {"reason": pl.String})
    )
    notes: Sequence[str] = ()  # warnings about how the files were read
    comments: Mapping[str, str] = field(default_factory=dict)  # on the further columns


def constant(value: str) -> pl.Expr:
    """Returns the same text for every row, as an enum that takes one byte a row."""
    return pl.lit(value, pl.Enum([value]))


def filtered(rows: pl.DataFrame, keep: pl.Series) -> pl.DataFrame:
    """Returns the rows to keep.

    It empties `rows` as it goes, so a large frame is never held twice.
    """
    return pl.DataFrame([rows.drop_in_place(name).filter(keep) for name in rows.columns])


def labels(table: Table, columns: object, *fields: str) -> dict[str, pl.Series]:
    """Returns the text fields that the settings name, or that the file has by their own names."""
    read = {}
    for name in fields:
        defaults = [name, "species"] if name == "category" else [name]
        if heading := table.choose(getattr(columns, name), *defaults):
            read[name] = table.label(heading)
    return read


def joined_label(table: Table, headings: Sequence[str]) -> pl.Series:
    """Returns one identifier from several columns, which is null if all are blank."""
    parts = pl.DataFrame(table.label(h).alias(str(index)) for index, h in enumerate(headings))
    joined = pl.concat_str(pl.all().fill_null(""), separator=":")
    return parts.select(pl.when(pl.any_horizontal(pl.all().is_not_null())).then(joined)).to_series()


def unit_of(
    table: Table, heading: str, stated: str | None, choices: Mapping[str, float], name: str
) -> str:
    """Returns a column's unit, and adds a warning to the table if the file contradicts it."""
    unit = units.of_column(table.name, heading, stated, choices, name)
    named = units.named_by(heading, choices)
    if named and unit in choices and choices[named] != choices[unit]:
        table.notes.append(f'{table.name}: "{heading}" was read in {unit}, as units.{name} says.')
    elif choices is units.CATCH:
        table.notes += unused.other_catch_units(table, heading, unit)
    return unit


def measure(
    table: Table, heading: str, stated: str | None, choices: Mapping[str, float], name: str
) -> pl.Series:
    """Returns a column's numbers, converted to the unit in which they are stored."""
    return scaled(table.number(heading), choices[unit_of(table, heading, stated, choices, name)])


def scaled(values: pl.Series, factor: float) -> pl.Series:
    """Returns values x factor, such that 33 mm is 3.3 cm to the last digit, as 33 x 0.1 is not."""
    whole = round(1 / factor)
    if whole < 2 or abs(whole * factor - 1) > 1e-12:
        return values * factor
    # Polars divides by a single number by multiplying by its inverse.
    return values / pl.repeat(float(whole), values.len(), eager=True)


def when(
    table: Table,
    columns: TimeColumns,
    settings: RecordSettings,
    needed: bool,
    decimal: bool = False,
) -> pl.DataFrame:
    """Returns the columns of date and time.

    If a year is `needed` and absent, it raises a DataError.
    """
    read = dates.read_when(
        table,
        columns,
        settings.date_order,
        settings.excel_epoch,
        decimal,
        getattr(settings, "utc_offset", None),
    )
    if needed and "year" not in read.columns:
        raise DataError(
            f'{table.name} has no column "date" or "year". Name one as columns.date or '
            f"columns.year. Its columns are {', '.join(table.headings[:40])}."
        )
    return read


def named_headings(columns: object, *defaults: str) -> list[str]:
    """Returns the headings that every file must have: those in the settings, and `defaults`."""
    given = {name: name for name in defaults} | {k: v for k, v in vars(columns).items() if v}
    return [h for value in given.values() for h in ([value] if isinstance(value, str) else value)]


def _inferred(table: Table, heading: str) -> pl.Series:
    """Numbers if every cell is one and none looks like an identifier; otherwise text."""
    read = table.try_numbers(heading)
    if read.values.null_count() == table.height and not read.unreadable.any():
        return pl.repeat(None, table.height, eager=True)
    count, wrong = read.values.count(), int(read.unreadable.sum())
    text = table.text(heading)
    if count < _MOSTLY * (count + wrong) or text.str.contains(_IDENTIFIER).any():
        return text
    if not (unclear := read.unreadable | read.two_ways).any():
        whole = (read.values % 1 == 0).all() and read.values.abs().lt(2**53).all()
        return read.values.cast(pl.Int64) if whole else read.values
    if not wrong:
        return table.settled(heading, read)
    first = unclear.arg_true()[0]
    table.notes.append(
        f'{table.name}, row {table.lines[first]}: {heading} is "{text[first]}", so the column is '
        "kept as text. Give its type under further, or list that code under missing."
    )
    return text


def _further_column(
    tables: Sequence[Table], heading: str, kind: str | None, settings: RecordSettings
) -> pl.Series:
    def read(table: Table, kind: str | None) -> pl.Series:
        if not table.has(heading):
            return pl.repeat(None, table.height, eager=True)
        if kind == "date":
            return dates.read_date(table, heading, settings.date_order, settings.excel_epoch)[
                "date"
            ]
        if kind == "number":
            return table.number(heading)
        if kind == "text":
            return table.text(heading)
        return _inferred(table, heading)

    parts = [read(table, kind) for table in tables]
    if pl.String in (kinds := {part.dtype for part in parts} - {pl.Null}) and len(kinds) > 1:
        parts = [read(table, "text") for table in tables]
    column = pl.concat([part.to_frame("x") for part in parts], how="vertical_relaxed").to_series()
    return column.cast(pl.Float64) if column.dtype == pl.Null else column


def _further_names(
    tables: Sequence[Table], settings: RecordSettings, own: Collection[str]
) -> dict[str, tuple[str, str | None]]:
    """Heading and type by column name."""
    chosen = {name: (spec.heading or name, spec.type) for name, spec in settings.further.items()}
    if clash := [name for name in chosen if name in own]:
        raise DataError(f"further.{clash[0]}: this kind of source has a column of that name")
    listed = {key(heading) for heading, _ in chosen.values()}
    for table in tables if settings.keep_unlisted else ():
        for heading in table.headings:
            if heading and key(heading) not in (listed | table.used):
                listed.add(key(heading))
                name = "_".join(re.findall(r"[^\W_]+", key(heading))) or "unnamed"
                while name in (*own, *_RESERVED, *chosen) or name[0].isdigit():
                    name = f"file_{name}"
                chosen[name] = heading, None
    return dict(chosen)


def read_records(
    files: Sequence[SourceFile],
    settings: RecordSettings,
    expected: Sequence[str],
    fields: Callable[[Table], pl.DataFrame],
    own: Collection[str],
    progress: Progress,
) -> Rows:
    """Returns the rows of all the files.

    `fields` reads a table's own columns, which are in `own`.
    """
    expected = [*expected, *(spec.heading or name for name, spec in settings.further.items())]
    tables, progress = [], now_and_then(progress)
    spool = Spool(files[0].scratch)
    for file in files:
        progress(f"reading {file.name}")
        tables.append(open_download(file, settings, expected, spool, progress))
    return assemble(tables, settings, fields, own)


def assemble(
    tables: Sequence[Table],
    settings: RecordSettings,
    fields: Callable[[Table], pl.DataFrame],
    own: Collection[str],
) -> Rows:
    """Returns the rows of these open tables, with their origin, faults and further columns."""
    parts, aside = [], []
    for table in tables:
        part = fields(table)
        anchors = [name for name in ("year", "lat", "tow") if name in part.columns][:1]
        suspects = part.select(pl.any_horizontal(pl.col(anchors or part.columns).is_null()))
        suspect = suspects.to_series()
        if {"stratum", "area_km2"} <= set(part.columns) and "lat" not in part.columns:
            suspect &= ~lone_strata(table, part)
        keep, others = table.drop_non_records(suspect)
        parts.append(filtered(part, keep) if others.height else part)
        aside.append(others)
    del part
    rows = pl.concat((parts.pop(0) for _ in tables), how="diagonal_relaxed")
    for heading in settings.missing_in:
        if not any(table.has(heading) for table in tables):
            raise DataError(f'missing_in: {settings.path} has no column "{heading}"')
    notes = unused.warnings(tables, settings, rows.columns)
    further = _further_names(tables, settings, own)
    for name, (heading, kind) in further.items():
        rows = rows.with_columns(_further_column(tables, heading, kind, settings).alias(name))
    files = pl.Enum(list(dict.fromkeys(table.name for table in tables)))
    rows = rows.with_columns(
        pl.concat(table.faults() for table in tables).alias(FAULT),
        source_file=pl.concat(pl.repeat(t.name, t.height, dtype=files, eager=True) for t in tables),
        source_row=pl.concat(table.lines for table in tables),
    )
    return Rows(
        rows.drop(offsets.OFFSET, strict=False),
        pl.concat(aside),
        [
            *(note for table in tables for note in table.notes),
            *notes,
            *offsets.warnings(rows, settings),
        ],
        {name: f'The file\'s column "{heading}"' for name, (heading, _) in further.items()},
    )
