"""How DuckDB files are opened and rewritten."""

from pathlib import Path
from typing import Any

import duckdb
from sqlalchemy import URL, Connection, NullPool, create_engine

from warehouse.folder import put_in_place, write_ahead_log
from warehouse.sql import literal, quoted

# R, DBeaver and managed desktops lag behind DuckDB, whose default is its latest format.
STORAGE_VERSION = "v1.0.0"
# A warehouse may have come from anyone, and a view in it could read any file or address.
_NO_EXTENSIONS: dict[str, Any] = {
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
}


def open_to_write(path: Path) -> Connection:
    """Returns a connection that writes the portable format, and can reach no other file."""
    config = _NO_EXTENSIONS | {
        "storage_compatibility_version": STORAGE_VERSION,
        "enable_external_access": False,
    }
    url = URL.create("duckdb", database=str(path))
    return create_engine(url, poolclass=NullPool, connect_args={"config": config}).connect()


def is_portable(connection: duckdb.DuckDBPyConnection) -> bool:
    """Returns whether every DuckDB client from 1.0 on can read the file."""
    sql = "SELECT tags['storage_version'] FROM duckdb_databases() WHERE path NOTNULL"
    return bool(connection.execute(sql).fetchall()[0][0].startswith(STORAGE_VERSION))


def rewrite(source: Path, target: Path) -> None:
    """Replaces `target` by a portable copy of `source`, which has no unused space."""
    draft = target.with_name("rewritten.duckdb")
    remove(draft)
    try:
        with duckdb.connect(config=_NO_EXTENSIONS) as connection:
            connection.execute(
                f"ATTACH {literal(str(source))} AS old (READ_ONLY); "
                f"ATTACH {literal(str(draft))} AS new (STORAGE_VERSION '{STORAGE_VERSION}'); "
                "SET enable_external_access = false; USE old; "
                "COPY FROM DATABASE old TO new; CHECKPOINT new"
            )
        put_in_place(draft, target)
    finally:
        remove(draft)


def remove(path: Path) -> None:
    """Deletes a database file and its write-ahead log, if they exist."""
    write_ahead_log(path).unlink(missing_ok=True)
    path.unlink(missing_ok=True)


def read_every_row(connection: duckdb.DuckDBPyConnection) -> None:
    """Raises if the file is damaged. DuckDB verifies each block's checksum as it reads it."""
    tables = connection.execute("SELECT schema_name, table_name FROM duckdb_tables()").fetchall()
    for schema, table in tables:
        rows = f"{quoted(schema)}.{quoted(table)}"
        connection.execute(f"SELECT max(hash(*COLUMNS(*))) FROM {rows}").fetchall()
