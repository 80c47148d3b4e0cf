"""A warehouse as Polars frames."""

import os
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, Self

import duckdb
import polars as pl

from assets.loading.messages import nearest
from ingest.warning_state import keeping_warnings
from otolith._errors import OtolithError, as_public_error
from warehouse import release_tables, releases
from warehouse.folder import Folder
from warehouse.query import format_version, reading
from warehouse.sql import quoted


def _frame(connection: duckdb.DuckDBPyConnection, query: str, *parameters: Any) -> pl.DataFrame:
    try:
        with keeping_warnings():  # The first frame imports Arrow.
            return connection.sql(query, params=list(parameters) or None).pl()
    except duckdb.Error as error:
        raise OtolithError(str(error)) from None


class Warehouse:
    """A read-only warehouse, whose views and queries come as Polars frames.

    It blocks no update, and shows the warehouse as it was when opened. Use it in a `with`
    statement, or call `close`.
    """

    def __init__(self, path: str | os.PathLike[str] = ".") -> None:
        path = Path(path)
        self._stack = ExitStack()
        with as_public_error():
            file = path if path.is_file() or path.suffix == ".duckdb" else Folder(path).published
            self._connection = self._stack.enter_context(reading(file))
            self._for_sql = self._stack.enter_context(reading(file, other_files=True))
            self._format = format_version(self._connection, file)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        """Closes the connections. Frames that were already read stay usable."""
        self._stack.close()

    def sql(self, query: str, *parameters: Any) -> pl.DataFrame:
        """Returns the rows of a DuckDB query. Each `?` in it takes the next parameter."""
        return _frame(self._for_sql, query, *parameters)

    def table(
        self, view: str, *, name: str | None = None, release: str | None = None
    ) -> pl.DataFrame:
        """Returns the rows of a view, such as "advice" or "clean.catch".

        The schema defaults to `results`. `name` keeps one block's rows. `release` gives the rows of
        that release, or of "draft", in place of the latest. An unknown view, block or release
        raises `OtolithError`.
        """
        schema, _, table = (view if "." in view else f"results.{view}").partition(".")
        rows = partial(_frame, self._connection)
        as_released = None
        if release is not None:
            if schema not in ("results", "clean", "quality"):
                raise OtolithError(f"A release has no {schema}.")
            with as_public_error():
                frozen = releases.find(self._connection, release)
            if schema == "clean":
                as_released = self._clean_rows(frozen, table)
                table = f"clean_{table}"
            schema = "releases"
        known = rows("FROM information_schema.tables WHERE table_schema = ?", schema)["table_name"]
        if table.lower() not in known.str.to_lowercase():
            raise OtolithError(f'There is no "{view}". {nearest(table, known)}')
        blocks = rows("SELECT DISTINCT name FROM catalog.versions")["name"]
        if name is not None and name not in blocks:
            raise OtolithError(f'There is no block "{name}". {nearest(name, blocks)}')
        filters = {k: v for k, v in {"name": name, "release": release}.items() if v is not None}
        condition = " AND ".join(f"{column} = ?" for column in filters) or "true"
        relation = f"({as_released})" if as_released else f"{quoted(schema)}.{quoted(table)}"
        return rows(f"FROM {relation} WHERE {condition}", *filters.values())

    def _clean_rows(self, frozen: releases.Frozen, block: str) -> str | None:
        """Returns a query of a block's clean rows, with only the columns it was released with.

        The view also has the columns of later releases. Returns None if there is no such query.
        """
        if self._format < 4:
            return None
        for table, columns in release_tables.columns(self._connection, frozen).items():
            if table.lower() == f"clean_{block.lower()}":
                return release_tables.query(frozen, table, columns)
        return None


def open_warehouse(path: str | os.PathLike[str] = ".") -> Warehouse:
    """Returns a read-only `Warehouse`, from a project's folder or from the .duckdb file.

    Raises `OtolithError` if there is no warehouse there, or if a newer Otolith wrote it.
    """
    return Warehouse(path)
