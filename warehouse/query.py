"""Read-only access to a published warehouse."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

import duckdb

from warehouse.errors import WarehouseError
from warehouse.folder import copy_database
from warehouse.sql import literal

FORMAT_VERSION = 7
Row = TypeVar("Row")


def format_version(connection: duckdb.DuckDBPyConnection, path: Path) -> int:
    """Returns the stored format version. Raises if this release cannot read it."""
    try:
        rows = connection.execute("SELECT schema_version FROM catalog.meta").fetchall()
    except (duckdb.CatalogException, duckdb.BinderException):
        rows = []
    if not rows:
        raise WarehouseError(f"{path} is not an Otolith warehouse. Move it out of the project.")
    if rows[0][0] > FORMAT_VERSION:
        raise WarehouseError(
            f"{path} was written by a newer Otolith (format {rows[0][0]}; this one reads up to "
            f"{FORMAT_VERSION}). Upgrade Otolith. The warehouse has not been changed."
        )
    return int(rows[0][0])


def objects(
    connection: duckdb.DuckDBPyConnection, model: Callable[..., Row], sql: str, *parameters: Any
) -> list[Row]:
    """Returns `model(**row)` for each row of a query."""
    cursor = connection.execute(sql, parameters)
    names = [column[0] for column in cursor.description]
    return [model(**dict(zip(names, row, strict=True))) for row in cursor.fetchall()]


def connect(path: Path, other_files: bool = False) -> duckdb.DuckDBPyConnection:
    """Returns a read-only connection.

    The file is attached to an in-memory database. With a direct connection, DuckDB would go on
    giving this process a replaced file for as long as any connection had it open.
    """
    connection = duckdb.connect(
        config={"autoinstall_known_extensions": False, "autoload_known_extensions": other_files}
    )
    connection.execute(f"ATTACH {literal(str(path))} AS warehouse (READ_ONLY, TYPE duckdb)")
    if not other_files:  # A view in a colleague's warehouse could read any file or address.
        connection.execute("SET enable_external_access = false")
    connection.execute("USE warehouse")
    return connection


@contextmanager
def reading(path: Path, other_files: bool = False) -> Iterator[duckdb.DuckDBPyConnection]:
    """Yields a read-only connection to a warehouse whose format this release can read.

    `other_files` lets the connection read and write other files, as a user's own SQL may.
    """
    if not path.exists():
        raise WarehouseError(f"There is no {path} yet. `otolith run` makes it.")
    with ExitStack() as stack:
        try:
            try:
                connection = connect(path, other_files)
            except (duckdb.IOException, duckdb.BinderException):
                # SQL clients open files for writing by default, which locks out even readers.
                copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / path.name
                copy_database(path, copy)
                connection = connect(copy, other_files)
        except duckdb.Error as error:
            raise WarehouseError(f"{path} cannot be opened: {error}") from error
        stack.enter_context(connection)
        format_version(connection, path)
        yield connection


def last_publication(connection: duckdb.DuckDBPyConnection) -> tuple[str, str]:
    """Returns the last publication's identifier, and its time in UTC."""
    identifier, when = connection.execute(
        """SELECT publication,
                  strftime(make_timestamp(epoch_us(published_at)), '%Y-%m-%d %H:%M UTC')
           FROM catalog.publications ORDER BY number DESC LIMIT 1"""
    ).fetchall()[0]
    return identifier, when
