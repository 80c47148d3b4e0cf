"""Releases: one version of every block, with the settings and files that made them."""

import difflib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

from duckdb import DuckDBPyConnection
from sqlmodel import SQLModel

from warehouse.errors import WarehouseError
from warehouse.query import objects
from warehouse.reader import VersionReader
from warehouse.tables.catalog import DRAFT, Release, ReleaseBlock, ReleaseFile

Row = TypeVar("Row", bound=SQLModel)


@dataclass(frozen=True)
class Frozen:
    release: Release
    blocks: list[ReleaseBlock]
    files: list[ReleaseFile]

    @property
    def name(self) -> str:
        """Returns the release's name."""
        return self.release.release

    @property
    def versions(self) -> dict[str, str]:
        """Returns the version of each block."""
        return {block.name: block.version for block in self.blocks}

    def readers(self, connection: DuckDBPyConnection) -> dict[str, VersionReader]:
        """Returns a reader of each block's version."""
        return {name: VersionReader(connection, one) for name, one in self.versions.items()}

    def records(self, **changes: Any) -> list[SQLModel]:
        """Returns new rows for the catalogue, with these changes.

        One of `release` reaches them all.
        """
        release = Release(**self.release.model_dump() | changes)
        name = {"release": release.release}
        return [release, *(type(r)(**r.model_dump() | name) for r in (*self.blocks, *self.files))]


def names(connection: DuckDBPyConnection) -> list[str]:
    """Returns the names of the releases, oldest first, with any draft last."""
    sql = "SELECT release FROM catalog.releases ORDER BY number NULLS LAST"
    return [name for (name,) in connection.execute(sql).fetchall()]


def current(connection: DuckDBPyConnection) -> str | None:
    """Returns the name of the latest release that is no draft, if there is one."""
    return next((name for name in reversed(names(connection)) if name != DRAFT), None)


def find(connection: DuckDBPyConnection, name: str | None) -> Frozen:
    """Returns the release of this name.

    Without a name, it is the draft, or else the current release.
    """
    if not (known := names(connection)):
        raise WarehouseError(
            "There is no release or draft yet. A run in which every block passes leaves a draft."
        )
    if (name := known[-1] if name is None else name) not in known:
        if name == DRAFT:
            raise WarehouseError(
                f'There is no draft: no run in which every block passed differs from "{known[-1]}".'
            )
        near = difflib.get_close_matches(name, known, 3) or known
        raise WarehouseError(f'There is no release "{name}". There is: {", ".join(near)}.')

    def rows(model: Callable[..., Row], table: str, order: str) -> list[Row]:
        sql = f"FROM catalog.{table} WHERE release = ? ORDER BY {order}"
        return objects(connection, model, sql, name)

    return Frozen(
        rows(Release, "releases", "release")[0],
        rows(ReleaseBlock, "release_blocks", "position"),
        rows(ReleaseFile, "release_files", "pattern, source_file"),
    )
