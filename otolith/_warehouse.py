"""A warehouse as Polars frames."""

import os
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

import duckdb
import polars as pl

from otolith._errors import OtolithError, as_public_error
from otolith._messages import nearest
from warehouse import releases
from warehouse.folder import Folder
from warehouse.query import reading
from warehouse.schema import quoted


class Warehouse:
    """Read-only. It blocks no update, and shows the warehouse as it was when opened."""

    def __init__(self, path: str | os.PathLike[str] = ".") -> None:
        path, self._stack = Path(path), ExitStack()
        with as_public_error():
            file = path if path.is_file() or path.suffix == ".duckdb" else Folder(path).published
            self._connection = self._stack.enter_context(reading(file))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def close(self) -> None:
        self._stack.close()

    def sql(self, query: str, *parameters: Any) -> pl.DataFrame:
        """Each `?` in the query takes the next parameter."""
        try:
            return self._connection.sql(query, params=list(parameters) or None).pl()
        except duckdb.Error as error:
            raise OtolithError(str(error)) from None

    def table(
        self, view: str, *, name: str | None = None, release: str | None = None
    ) -> pl.DataFrame:
        """A view such as "advice" or "clean.catch", of one block or all, latest or as released."""
        schema, _, table = (view if "." in view else f"results.{view}").partition(".")
        if release is not None:
            if schema not in ("results", "clean", "quality"):
                raise OtolithError(f"A release has no {schema}.")
            with as_public_error():
                releases.find(self._connection, release)
            schema, table = "releases", "clean_" * (schema == "clean") + table
        known = self.sql("FROM information_schema.tables WHERE table_schema = ?", schema)
        if table not in known["table_name"]:
            raise OtolithError(f'There is no "{view}". {nearest(table, known["table_name"])}')
        blocks = self.sql("SELECT DISTINCT name FROM catalog.versions")["name"]
        if name is not None and name not in blocks:
            raise OtolithError(f'There is no block "{name}". {nearest(name, blocks)}')
        given = {k: v for k, v in {"name": name, "release": release}.items() if v is not None}
        condition = " AND ".join(f"{column} = ?" for column in given) or "true"
        return self.sql(f"FROM {quoted(schema)}.{quoted(table)} WHERE {condition}", *given.values())


def open_warehouse(path: str | os.PathLike[str] = ".") -> Warehouse:
    """Of a project's folder, or of the file itself."""
    return Warehouse(path)
