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
    readers: dict[str, VersionReader]
    failures: dict[str, str] = field(default_factory=dict)  # of blocks that were tried

    @property
    def failure(self) -> str | None:
        return "; ".join(f"{name}: {why}" for name, why in self.failures.items()) or None


@dataclass(frozen=True)
class Scratch:
    """It computes no version twice, nor one that `stored` has."""

    store: Store
    folder: Path
    stored: Stored | None

    def _computed(
        self, step: Step[Any], steps: Mapping[str, Step[Any]], context: Context
    ) -> VersionReader:
        def identity(block: str) -> versions.Identity:
            reader = context.reader(block)
            if reader.cut is None:
                return reader.version, reader.parts()
            return digest([reader.version, reader.cut]), steps[block].parts(reader)

        version = versions.version_of(step, identity, lambda: context.files)
        if not (reader := self.stored and self.stored(version)):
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
        given: Mapping[str, VersionReader],
        files: Files,
        progress: Progress,
    ) -> Rerun:
        """The wanted blocks and all that they need, except what is given."""
        done = Rerun(dict(given))
        for name in with_inputs(steps, wanted):
            step = steps[name]
            if name in given or any(one.block not in done.readers for one in step.inputs()):
                continue
            own = {
                pattern: [replace(file, scratch=self.folder) for file in files[pattern]]
                for pattern in step.file_patterns()
            }
            context = Context(own, done.readers.__getitem__, prefixed(progress, name))
            try:
                done.readers[name] = self._computed(step, steps, context)
            except (DataError, ModelError) as error:
                done.failures[name] = str(error).rstrip(".")
        return done


def stored_in(connection: DuckDBPyConnection) -> Stored:
    """The versions of a warehouse that today's software computed."""

    def stored(version: str) -> VersionReader | None:
        sql = "SELECT software FROM catalog.versions WHERE version = ?"
        found = connection.execute(sql, [version]).fetchall()
        same = found and json.loads(found[0][0]) == versions.software()
        return VersionReader(connection, version) if same else None

    return stored


@contextmanager
def scratch(stored: Stored | None = None) -> Iterator[Scratch]:
    with (
        tempfile.TemporaryDirectory(prefix="otolith-") as folder,
        Store(Path(folder) / "scratch.duckdb", create=True, views=False) as store,
    ):
        yield Scratch(store, Path(folder), stored)
