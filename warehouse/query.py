"""Read-only access to a published warehouse."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TypeVar

import duckdb

from warehouse.errors import WarehouseError
from warehouse.folder import copy_database

FORMAT_VERSION = 3
Row = TypeVar("Row")


def format_version(connection: duckdb.DuckDBPyConnection, path: Path) -> int:
    """The stored format version, if this release can read it."""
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
    found = connection.execute(sql, parameters)
    names = [column[0] for column in found.description]
    return [model(**dict(zip(names, row, strict=True))) for row in found.fetchall()]


def _connect(path: Path) -> duckdb.DuckDBPyConnection:
    """Attached, as connecting would give a process the old file for as long as it has that open."""
    connection = duckdb.connect(config={"autoinstall_known_extensions": False})
    name = str(path).replace("'", "''")
    connection.execute(f"ATTACH '{name}' AS warehouse (READ_ONLY); USE warehouse")
    return connection


@contextmanager
def reading(path: Path) -> Iterator[duckdb.DuckDBPyConnection]:
    if not path.exists():
        raise WarehouseError(f"There is no {path} yet. `otolith run` makes it.")
    with ExitStack() as stack:
        try:
            try:
                connection = _connect(path)
            except (duckdb.IOException, duckdb.BinderException):
                # SQL clients open files for writing by default, which locks out even readers.
                copy = Path(stack.enter_context(tempfile.TemporaryDirectory())) / path.name
                copy_database(path, copy)
                connection = _connect(copy)
        except duckdb.Error as error:
            raise WarehouseError(f"{path} cannot be opened: {error}") from error
        stack.enter_context(connection)
        format_version(connection, path)
        yield connection
