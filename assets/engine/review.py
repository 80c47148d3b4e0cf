"""The state of each block, from a warehouse and today's files and settings."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import cache, partial
from typing import Any

from duckdb import DuckDBPyConnection

from assets.engine import versions
from assets.engine.project import Project
from assets.step import Context, Step
from ingest.files.received import SourceFile
from models.base import ModelError, Progress, silent
from warehouse.errors import DataError
from warehouse.query import objects
from warehouse.reader import VersionReader
from warehouse.releases import Frozen
from warehouse.tables.catalog import DRAFT, Block, Release, ReleaseBlock, ReleaseFile

NOT_RUN = "it has not run on today's inputs and settings"


class Waiting(Exception):
    """A block that this one needs is not current."""


class Review:
    """Holds each block's state in `blocks`. `find` returns the files that match a pattern."""

    def __init__(
        self,
        project: Project,
        connection: DuckDBPyConnection,
        find: Callable[[str], list[SourceFile]],
    ) -> None:
        self._project = project
        self._find = find
        self._reader = partial(VersionReader, connection)
        self._files: dict[str, list[SourceFile]] = {}
        self._routine = set(project.routine)
        # A stored version never changes, and every review asks about each.
        self._parts = cache(lambda version: self._reader(version).parts())
        self._stops = cache(lambda version: versions.stops(self._reader(version)("checks")))
        stored = {block.name: block for block in objects(connection, Block, "FROM catalog.blocks")}
        self.blocks: dict[str, Block] = {}
        for position, (name, step) in enumerate(project.steps.items()):
            block = Block(
                name=name,
                stock=step.stock,
                section=step.section,
                method=step.method,
                position=position,
                description=step.description or step.about,
                version=None,
                latest_version=None,
                state="stale",
                message=None,
            )
            previous = stored.get(name)
            if previous and (previous.stock, previous.method) == (step.stock, step.method):
                block.version = previous.version
                block.latest_version = previous.latest_version
                block.state = previous.state
                block.message = previous.message
            self.blocks[name] = block
        self.review()

    def review(self) -> None:
        """Sets each block's state from today's files and settings, computing nothing."""
        for name, step in self._project.steps.items():
            block = self.blocks[name]
            with self._recording_faults(block):
                version = self._expected_version(step)
                if version == block.latest_version:
                    self._adopt(step, version)
                elif block.state != "failed" or block.latest_version:
                    block.state, block.message = "stale", NOT_RUN
            if block.state == "stale" and not block.version and name not in self._routine:
                block.state, block.message = "idle", "it runs on request"

    @contextmanager
    def _recording_faults(self, block: Block) -> Iterator[None]:
        try:
            yield
        except Waiting as waiting:
            block.state, block.message = "stale", str(waiting)
        except (DataError, ModelError) as error:
            self._fail(block, str(error))

    @staticmethod
    def _fail(block: Block, message: str) -> None:
        block.state, block.message, block.latest_version = "failed", message, None

    def _adopt(self, step: Step[Any], version: str) -> None:
        """Makes a stored version the block's current one, unless a check that stops it failed."""
        block = self.blocks[step.name]
        block.latest_version = version
        stops = self._stops(version)
        if not stops or step.accept_failed:
            block.version, block.state, block.message = version, "current", None
            return
        block.state, block.message = "failed", "\n".join(stops)
        if block.version == version:  # It was accepted once, and no longer is.
            self._withdraw(block)

    def _withdraw(self, block: Block) -> None:
        """Takes a version out of the views, with all that was made from it."""
        version, block.version = block.version, None
        for other in self.blocks.values():
            if other.version and version in self._reader(other.version).inputs():
                self._withdraw(other)

    def _context(self, step: Step[Any], progress: Progress) -> Context:
        for pattern in step.file_patterns():
            if pattern not in self._files:
                self._files[pattern] = self._find(pattern)
        return Context(
            {pattern: self._files[pattern] for pattern in step.file_patterns()},
            lambda block: self._reader(self.blocks[block].version or ""),
            progress,
        )

    def _identity(self, name: str) -> versions.Identity:
        block = self.blocks[name]
        if block.state != "current" or block.version is None:
            raise Waiting(f"it needs {name}, which is {block.state}")
        return block.version, self._parts(block.version)

    def _expected_version(self, step: Step[Any]) -> str:
        return versions.version_of(step, self._identity, lambda: self._context(step, silent).files)

    def frozen(self) -> Frozen | None:
        """Returns the current blocks as a draft, or None if a routine block is not current."""
        if any(self.blocks[name].state != "current" for name in self._project.routine):
            return None
        current = [block for block in self.blocks.values() if block.state == "current"]
        patterns = {p for b in current for p in self._project.steps[b.name].file_patterns()}
        return Frozen(
            Release(release=DRAFT, created_at=datetime.now(UTC), settings=self._project.text),
            [ReleaseBlock.model_validate(b, update={"release": DRAFT}) for b in current],
            [
                ReleaseFile(release=DRAFT, pattern=p, source_file=file.name, sha256=file.sha256)
                for p in sorted(patterns)
                for file in self._files[p]
            ],
        )
