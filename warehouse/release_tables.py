"""A release's tables, from its own versions and with the columns that it had when it was named."""

from collections.abc import Iterator
from typing import NamedTuple

from duckdb import DuckDBPyConnection

from warehouse import schema
from warehouse.releases import Frozen
from warehouse.sql import literal, quoted, table_name
from warehouse.tables.base import Versioned


class Column(NamedTuple):
    name: str
    data_type: str
    comment: str | None


_RELEASE = Column("release", "VARCHAR", "The release's name, or draft")


def _rows(frozen: Frozen, table: str) -> str:
    """`table` is named as under `releases`."""
    release = f"{literal(frozen.name)} AS release"
    block = next((b for b in frozen.blocks if table == f"clean_{b.name}"), None)
    if block is None:
        return f"FROM releases.{quoted(table)} WHERE release = {literal(frozen.name)}"
    if series := schema.SOURCE_TABLES.get(block.method):
        return f"SELECT {release}, * FROM history.{series} WHERE version = {literal(block.version)}"
    return (
        f"SELECT {release}, {literal(block.stock)} AS stock, {literal(block.name)} AS name, "
        f"{literal(block.version)} AS version, * FROM {table_name(block.version)}"
    )


def _as_stored(
    connection: DuckDBPyConnection, frozen: Frozen
) -> Iterator[tuple[str, list[Column]]]:
    relations: dict[str, list[Column]] = {}
    for relation, *column in connection.execute(
        """SELECT schema_name || '.' || table_name, column_name, data_type, comment
           FROM duckdb_columns() WHERE schema_name IN ('history', 'stored', 'catalog')
           ORDER BY column_index"""
    ).fetchall():
        relations.setdefault(relation, []).append(Column(*column))
    for name in schema.TABLES:
        if name in relations and name.startswith("history.") and name != "history.changes":
            yield name.removeprefix("history."), [_RELEASE, *relations[name]]
    if "catalog.verdicts" in relations:
        yield "verdicts", relations["catalog.verdicts"]
    common = [Column(n, "VARCHAR", text) for n, text in schema.descriptions(Versioned).items()]
    for block in frozen.blocks:
        if series := schema.SOURCE_TABLES.get(block.method):
            yield f"clean_{block.name}", [_RELEASE, *relations[f"history.{series}"]]
        elif own := relations.get(f"stored.{block.version}"):
            yield f"clean_{block.name}", [_RELEASE, *common, *own]


def columns(connection: DuckDBPyConnection, frozen: Frozen) -> dict[str, list[Column]]:
    """Returns the columns of each table in which the release has rows, sorted by table."""
    tables: dict[str, list[Column]] = {}
    for table, *column in connection.execute(
        "SELECT table_name, column_name, data_type, comment FROM catalog.release_columns "
        "WHERE release = ? ORDER BY table_name, position",
        [frozen.name],
    ).fetchall():
        tables.setdefault(table, []).append(Column(*column))
    return tables or {
        table: own
        for table, own in sorted(_as_stored(connection, frozen))
        if connection.execute(f"SELECT 1 FROM ({_rows(frozen, table)}) LIMIT 1").fetchall()
    }


def query(frozen: Frozen, table: str, own: list[Column]) -> str:
    """Returns the SQL for a release's rows of a table, with these columns."""
    return (
        f"SELECT {', '.join(quoted(column.name) for column in own)} FROM ({_rows(frozen, table)})"
    )


def freeze_columns(connection: DuckDBPyConnection, frozen: Frozen) -> None:
    """Records the release's columns, so that a later format's changes do not show in it."""
    rows = [
        (frozen.name, table, position, *column)
        for table, own in columns(connection, frozen).items()
        for position, column in enumerate(own, 1)
    ]
    connection.execute("DELETE FROM catalog.release_columns WHERE release = ?", [frozen.name])
    connection.execute(
        f"INSERT INTO catalog.release_columns SELECT {', '.join(['unnest(?)'] * 6)}",
        [[row[index] for row in rows] for index in range(6)],
    )
