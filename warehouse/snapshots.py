"""One version's rows as Arrow tables, from which another process makes a warehouse in memory."""

from typing import Any

import duckdb

from warehouse.schema import TABLES
from warehouse.sql import literal, quoted, table_name

Snapshot = dict[str, tuple[Any, dict[str, str]]]  # by table: its rows, and its columns' comments


def pack(connection: duckdb.DuckDBPyConnection, version: str, comments: dict[str, str]) -> Snapshot:
    """Returns a snapshot of a version. `comments` are those of its clean rows, if it has any."""
    of_version = f"WHERE version = {literal(version)} ORDER BY rowid"
    snapshot = Snapshot()
    for name in TABLES:
        if name.startswith("history.") or name == "catalog.parts":
            snapshot[name] = connection.sql(f"FROM {name} {of_version}").to_arrow_table(), {}
    if comments:
        rows = connection.sql(f"FROM {table_name(version)}").to_arrow_table()
        snapshot[table_name(version)] = rows, comments
    return snapshot


def unpack(snapshot: Snapshot) -> duckdb.DuckDBPyConnection:
    """Returns a connection to a new in-memory warehouse that holds the snapshot."""
    connection = duckdb.connect()
    connection.execute("CREATE SCHEMA history; CREATE SCHEMA catalog; CREATE SCHEMA stored")
    for name, (rows, comments) in snapshot.items():
        connection.register("incoming", rows)
        connection.execute(f"CREATE TABLE {name} AS FROM incoming")
        for column, text in comments.items():
            connection.execute(f"COMMENT ON COLUMN {name}.{quoted(column)} IS {literal(text)}")
    connection.unregister("incoming")
    return connection
