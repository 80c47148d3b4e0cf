"""A warehouse as Polars frames."""

import os
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, Self

import duckdb
import polars as pl

from assets.loading.messages import nearest
from otolith._errors import OtolithError, as_public_error
from warehouse import release_tables, releases
from warehouse.folder import Folder
from warehouse.query import format_version, reading
from warehouse.sql import quoted


def _frame(connection: duckdb.DuckDBPyConnection, query: str, *parameters: Any) -> pl.DataFrame:
    try:
        return connection.sql(query, params=list(parameters) or None).pl()
    except duckdb.Error as error:
        raise OtolithError(str(error)) from None


class Warehouse:
    """Read-only. It blocks no update, and shows the warehouse as it was when opened."""

    def __init__(self, path: str | os.PathLike[str] = ".") -> None:
        path, self._stack = Path(path), ExitStack()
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
        self._stack.close()

    def sql(self, query: str, *parameters: Any) -> pl.DataFrame:
        """Each `?` in the query takes the next parameter."""
        return _frame(self._for_sql, query, *parameters)

    def table(
        self, view: str, *, name: str | None = None, release: str | None = None
    ) -> pl.DataFrame:
        """A view such as "advice" or "clean.catch", of one block or all, latest or as released."""
        schema, _, table = (view if "." in view else f"results.{view}").partition(".")
        rows, as_released = partial(_frame, self._connection), None
        if release is not None:
            if schema not in ("results", "clean", "quality"):
                raise OtolithError(f"A release has no {schema}.")
            with as_public_error():
                frozen = releases.find(self._connection, release)
            as_released = self._clean_rows(frozen, table) if schema == "clean" else None
            schema, table = "releases", "clean_" * (schema == "clean") + table
        known = rows("FROM information_schema.tables WHERE table_schema = ?", schema)["table_name"]
        if table.lower() not in known.str.to_lowercase():
            raise OtolithError(f'There is no "{view}". {nearest(table, known)}')
        blocks = rows("SELECT DISTINCT name FROM catalog.versions")["name"]
        if name is not None and name not in blocks:
            raise OtolithError(f'There is no block "{name}". {nearest(name, blocks)}')
        given = {k: v for k, v in {"name": name, "release": release}.items() if v is not None}
        condition = " AND ".join(f"{column} = ?" for column in given) or "true"
        relation = f"({as_released})" if as_released else f"{quoted(schema)}.{quoted(table)}"
        return rows(f"FROM {relation} WHERE {condition}", *given.values())

    def _clean_rows(self, frozen: releases.Frozen, block: str) -> str | None:
        """A query with the release's own columns, which the view has beside later ones."""
        if self._format < 4:
            return None
        for table, columns in release_tables.columns(self._connection, frozen).items():
            if table.lower() == f"clean_{block.lower()}":
                return release_tables.query(frozen, table, columns)
        return None


def open_warehouse(path: str | os.PathLike[str] = ".") -> Warehouse:
    """Of a project's folder, or of the file itself."""
    return Warehouse(path)
