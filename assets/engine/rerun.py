"""Computes blocks in a scratch warehouse, from stored sources or from kept files."""

import json
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from duckdb import DuckDBPyConnection

from assets.engine import versions
from assets.step import Context, Step, with_inputs
from ingest.files.received import SourceFile
from models.base import ModelError, Progress
from models.tasks import prefixed
from warehouse.errors import DataError
from warehouse.hashing import digest
from warehouse.reader import VersionReader
from warehouse.store import Store

Files = Mapping[str, list[SourceFile]]  # by the pattern in the settings
Stored = Callable[[str], VersionReader | None]


@dataclass(frozen=True)
class Rerun:
    """The results of a scratch run: a reader for each block that has one, and the failures."""

    readers: dict[str, VersionReader]
    failures: dict[str, str] = field(default_factory=dict)  # of blocks that were tried

    @property
    def failure(self) -> str | None:
        """Returns all failures as one message, or None if there are none."""
        return "; ".join(f"{name}: {why}" for name, why in self.failures.items()) or None


@dataclass(frozen=True)
class Scratch:
    """A temporary warehouse. It computes no version twice, nor one that `stored` has."""

    store: Store
    folder: Path
    stored: Stored | None

    def _computed(
        self, step: Step[Any], steps: Mapping[str, Step[Any]], context: Context
    ) -> VersionReader:
        """Returns a reader of the step's result. Raises if a check that stops it has failed."""

        def identity(block: str) -> versions.Identity:
            reader = context.reader(block)
            if reader.cut is None:
                return reader.version, reader.parts()
            return digest([reader.version, reader.cut]), steps[block].parts(reader)

        version = versions.version_of(step, identity, lambda: context.files)
        reader = self.stored(version) if self.stored else None
        if reader is None:
            if self.store.version(version) is None:
                context.progress("started")
                versions.compute(self.store, step, version, context)
            reader = self.store.reader(version)
        if (stops := versions.stops(reader("checks"))) and not step.accept_failed:
            raise ModelError(" ".join(stops))
        return reader

    def run(
        self,
        steps: Mapping[str, Step[Any]],
        wanted: Iterable[str],
        precomputed: Mapping[str, VersionReader],
        files: Files,
        progress: Progress,
    ) -> Rerun:
        """Returns the wanted blocks and all that they need, computing those not in `precomputed`.

        A block that fails is recorded in `failures`, and the blocks that need it are skipped.
        """
        rerun = Rerun(dict(precomputed))
        for name in with_inputs(steps, wanted):
            step = steps[name]
            if name in precomputed or any(
                needed.block not in rerun.readers for needed in step.inputs()
            ):
                continue
            step_files = {
                pattern: [replace(file, scratch=self.folder) for file in files[pattern]]
                for pattern in step.file_patterns()
            }
            context = Context(step_files, rerun.readers.__getitem__, prefixed(progress, name))
            try:
                rerun.readers[name] = self._computed(step, steps, context)
            except (DataError, ModelError) as error:
                rerun.failures[name] = str(error).rstrip(".")
        return rerun


def stored_in(connection: DuckDBPyConnection) -> Stored:
    """Returns a function that finds a warehouse's version, if today's software computed it."""

    def stored(version: str) -> VersionReader | None:
        sql = "SELECT software FROM catalog.versions WHERE version = ?"
        rows = connection.execute(sql, [version]).fetchall()
        if rows and json.loads(rows[0][0]) == versions.software():
            return VersionReader(connection, version)
        return None

    return stored


@contextmanager
def scratch(stored: Stored | None = None) -> Iterator[Scratch]:
    """Yields an empty temporary warehouse, which is deleted afterwards."""
    with (
        tempfile.TemporaryDirectory(prefix="otolith-") as folder,
        Store(Path(folder) / "scratch.duckdb", create=True, views=False) as store,
    ):
        yield Scratch(store, Path(folder), stored)
