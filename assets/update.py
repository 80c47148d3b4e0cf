"""One update of a warehouse: works out what is stale, computes steps, and records their state."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import cache
from typing import Any

from assets import releasing, versions
from assets.cluster import tasks_on
from assets.project import Project
from assets.steps.base import Context, Step
from models.base import ModelError, Progress, silent
from reports.freshness import refresh_report
from warehouse import received
from warehouse.errors import DataError
from warehouse.publication import updating
from warehouse.reader import VersionReader
from warehouse.received import SourceFile
from warehouse.releases import Frozen
from warehouse.store import Store
from warehouse.tables.catalog import DRAFT, Block, Release, ReleaseBlock, ReleaseFile


class Waiting(Exception):
    """A block that this one needs is not current."""


class Update:
    def __init__(self, project: Project, store: Store, say: Callable[[str], None]) -> None:
        self._project, self._store = project, store
        self._files: dict[str, list[SourceFile]] = {}
        self._say, self._routine = say, set(project.routine)
        self.upcoming: list[str] = []  # blocks that this run will compute, if they are known
        # A stored version never changes, and every review asks about each.
        self._parts = cache(lambda version: store.reader(version).parts())
        self._stops = cache(lambda version: versions.stops(store.read("checks", version)))
        stored = store.blocks()
        self.blocks: dict[str, Block] = {}
        for position, (name, step) in enumerate(project.steps.items()):
            old = stored.get(name)
            same = old if old and (old.stock, old.method) == (step.stock, step.method) else None
            self.blocks[name] = Block(
                name=name,
                stock=step.stock,
                section=step.section,
                method=step.method,
                position=position,
                description=step.description or step.about,
                version=same.version if same else None,
                latest_version=same.latest_version if same else None,
                state=same.state if same else "stale",
                message=same.message if same else None,
            )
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
                    block.state, block.message = (
                        "stale",
                        "it has not run on today's inputs and settings",
                    )
            if block.state == "stale" and not block.version and name not in self._routine:
                block.state, block.message = "idle", "it runs on request"
        self._store.set_blocks(list(self.blocks.values()))

    def execute(self, name: str, progress: Progress, dagster_run: str | None) -> bool:
        """Brings one block up to date, or records why not. True if anything was computed."""
        step, block, computed = self._project.steps[name], self.blocks[name], False
        try:
            with self._recording_faults(block):
                version = self._expected_version(step)
                if computed := self._store.version(version) is None:
                    self._get_ready()
                    context = self._context(step, progress)
                    versions.compute(self._store, step, version, context, dagster_run)
                self._adopt(step, version)
        except OSError:
            raise  # A full disk is no fault of the block's, and ends the update.
        except Exception as error:
            self._fail(block, f"a fault in Otolith: {type(error).__name__}: {error}")
            raise
        finally:
            self.review()
        return computed

    def _get_ready(self) -> None:
        """Lets each upcoming block start to prepare, as soon as its inputs are there."""
        for name in list(self.upcoming):
            step = self._project.steps[name]
            # Any fault comes again, and is recorded, when the block itself is computed.
            with suppress(Waiting, DataError, ModelError):
                if self._store.version(self._expected_version(step)) is None:
                    step.get_ready(self._context(step, silent))
                self.upcoming.remove(name)

    def latest(self, name: str) -> VersionReader:
        """The block's last attempt, which may have failed."""
        return self._store.reader(self.blocks[name].latest_version or "")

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
            if other.version and version in self._store.inputs(other.version):
                self._withdraw(other)

    def _context(self, step: Step[Any], progress: Progress) -> Context:
        for pattern in step.file_patterns():
            if pattern not in self._files:
                self._files[pattern] = received.take_in(self._project.folder, pattern, self._say)
        return Context(
            {pattern: self._files[pattern] for pattern in step.file_patterns()},
            lambda block: self._store.reader(self.blocks[block].version or ""),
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
        """The current blocks as a draft, if every block of a routine update is among them."""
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


@contextmanager
def open_update(project: Project, say: Callable[[str], None]) -> Iterator[Update]:
    """An update that ends by leaving a draft, publishing the warehouse and redrawing the report."""
    with updating(project.folder, say, after=lambda: refresh_report(project.folder)) as store:
        with tasks_on(project.cluster):
            yield (update := Update(project, store, say))
        releasing.leave_draft(store, update.frozen())
