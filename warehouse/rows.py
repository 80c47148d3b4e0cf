"""Clean rows whose columns the user's files decide: a table for each version, and views."""

import datetime
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, get_args

import polars as pl
import pyarrow as pa
from sqlalchemy import Connection
from sqlmodel import SQLModel

from warehouse import schema
from warehouse.schema import literal, quoted
from warehouse.tables.base import Versioned

CLEAN_SECTIONS = ("sources", "grids", "records", "ages")
_SQL_TYPES = {
    int: "BIGINT",
    float: "DOUBLE",
    str: "VARCHAR",
    bool: "BOOLEAN",
    datetime.date: "DATE",
    datetime.time: "TIME",
    datetime.datetime: "TIMESTAMP",
}
_ROW_GROUP = 122_880  # DuckDB's; it compresses whole groups in parallel as they come


@dataclass(frozen=True)
class CleanRows:
    """Frames of one schema. A column of theirs is stored if the layout or `comments` has it."""

    layout: type[SQLModel]
    frames: Iterable[pl.DataFrame]
    comments: Mapping[str, str] = field(default_factory=dict)


def table_name(version: str) -> str:
    return f"stored.{quoted(version)}"


def _types(clean: CleanRows, frame: pl.DataFrame) -> dict[str, str]:
    declared = {
        name: (get_args(spec.annotation) or (spec.annotation,))[0]
        for name, spec in clean.layout.model_fields.items()
    }
    found = {
        name: frame.schema[name].to_python() for name in clean.comments if name in frame.columns
    }
    return {name: _SQL_TYPES[kind] for name, kind in (declared | found).items()}


def _batches(frame: pl.DataFrame) -> pa.RecordBatchReader:
    parts = (part.rechunk().to_arrow() for part in frame.iter_slices(_ROW_GROUP))
    batches = (batch for part in parts for batch in part.to_batches())
    return pa.RecordBatchReader.from_batches(frame.head(0).to_arrow().schema, batches)


def write(connection: Connection, version: str, clean: CleanRows) -> None:
    duckdb: Any = connection.connection.dbapi_connection
    frames, table = iter(clean.frames), table_name(version)
    types = _types(clean, first := next(frames))
    columns = ", ".join(f"{quoted(name)} {kind}" for name, kind in types.items())
    connection.exec_driver_sql(f"CREATE TABLE {table} ({columns})")
    comments = schema.descriptions(clean.layout) | dict(clean.comments)
    about = clean.layout.__doc__ or ""
    schema.comment(connection, "TABLE", table, about, {name: comments[name] for name in types})
    for frame in itertools.chain([first], frames):
        stored = frame.select(name for name in types if name in frame.columns)
        duckdb.register("incoming", _batches(stored))
        connection.exec_driver_sql(f"INSERT INTO {table} BY NAME FROM incoming")
        duckdb.unregister("incoming")


def _view(connection: Connection, view: str, name: str, versions: list[Any], note: str) -> Any:
    """`versions` has each table's stock, version and description. Gives the columns' comments."""
    selects = (
        f"SELECT {literal(stock)} AS stock, {literal(name)} AS name, {literal(version)} AS "
        "version, "
        f"* FROM {table_name(version)}"
        for stock, version, _ in versions
    )
    connection.exec_driver_sql(
        f"CREATE OR REPLACE VIEW {view} AS {' UNION ALL BY NAME '.join(selects)}"
    )
    comments = connection.exec_driver_sql(
        "SELECT column_name, comment FROM duckdb_columns() "
        "WHERE schema_name = 'stored' AND list_contains(?, table_name)",
        ([version for _, version, _ in versions],),
    ).all()
    columns = schema.descriptions(Versioned) | {name: comment for name, comment in comments}  # noqa: C416
    schema.comment(connection, "VIEW", view, f"{versions[-1][2]} ({note})", columns)
    return columns


def create_views(connection: Connection, name: str, method: str, current: str | None) -> None:
    """A block's views in `clean` and `history`."""
    if method in schema.SOURCE_TABLES:
        schema.create_series_views(connection, name, method)
        return
    versions = connection.exec_driver_sql(
        "SELECT stock, version, comment FROM catalog.versions JOIN duckdb_tables() "
        "ON schema_name = 'stored' AND table_name = version WHERE name = ? ORDER BY created_at",
        (name,),
    ).all()
    if shown := [row for row in versions if row[1] == current]:
        _view(connection, f"clean.{quoted(name)}", name, shown, "current version")
        for view in schema.history_views(name):
            columns = _view(connection, view, name, list(versions), "every version")
        schema.released_view(connection, f"clean_{name}", view, versions[-1][2], columns)
