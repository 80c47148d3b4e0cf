"""One update of a warehouse: works out what is stale, computes steps, and records their state."""

import json
import platform
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from typing import Any

import polars as pl
from sqlmodel import SQLModel

from assets.steps.base import Context, Input, Step
from models.base import ModelError, Progress, silent
from reports.freshness import refresh_report
from warehouse import received
from warehouse.errors import DataError
from warehouse.folder import Folder
from warehouse.hashing import digest
from warehouse.publication import updating
from warehouse.reader import VersionReader
from warehouse.received import SourceFile
from warehouse.store import Store
from warehouse.tables.catalog import Block, File, Lineage, Part, Version

_PACKAGES = (
    "otolith",
    "jax",
    "jaxlib",
    "blackjax",
    "arviz-stats",
    "formulaic",
    "numpy",
    "scipy",
    "polars",
    "duckdb",
    "xarray",
    "netCDF4",
    "great-expectations",
    "dagster",
)


class Waiting(Exception):
    """A block that this one needs is not current."""


@dataclass(frozen=True)
class Project:
    """A folder and its steps, each after all that it needs."""

    folder: Folder
    steps: Mapping[str, Step[Any]]

    def with_inputs(self, names: Iterable[str]) -> list[str]:
        wanted = set(names)
        for name, step in reversed(list(self.steps.items())):
            if name in wanted:
                wanted |= {needed.block for needed in step.inputs()}
        return [name for name in self.steps if name in wanted]


class Update:
    def __init__(self, project: Project, store: Store, say: Callable[[str], None]) -> None:
        self._project, self._store = project, store
        self._files: dict[str, list[SourceFile]] = {}
        self._say = say
        self.upcoming: list[str] = []  # blocks that this run will compute, if they are known
        # A stored version never changes, and every review asks about each.
        self._parts = cache(store.parts)
        self._stops = cache(lambda version: _stops(store.read("checks", version)))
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
        self._store.set_blocks(list(self.blocks.values()))

    def execute(self, name: str, progress: Progress, dagster_run: str | None) -> bool:
        """Brings one block up to date, or records why not. True if anything was computed."""
        step, block, computed = self._project.steps[name], self.blocks[name], False
        try:
            with self._recording_faults(block):
                version = self._expected_version(step)
                if computed := self._store.version(version) is None:
                    self._get_ready()
                    self._compute(step, version, progress, dagster_run)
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

    def _input_digest(self, needed: Input) -> Any:
        block = self.blocks[needed.block]
        if block.state != "current" or block.version is None:
            raise Waiting(f"it needs {needed.block}, which is {block.state}")
        parts = {} if needed.whole else self._parts(block.version)
        if needed.part and needed.part not in parts:
            raise ModelError(
                f'{needed.key}: {needed.block} has no series "{needed.part}"; it has '
                f"{', '.join(sorted(parts))}"
            )
        return parts[needed.part] if needed.part else parts or block.version

    def _expected_version(self, step: Step[Any]) -> str:
        return digest(
            {
                "block": [step.stock, step.name, step.method, step.method_version],
                "settings": step.recipe(with_defaults=False),
                "inputs": {needed.address: self._input_digest(needed) for needed in step.inputs()},
                "files": {file.name: file.sha256 for file in self._context(step, silent).files},
            }
        )

    def _compute(self, step: Step[Any], version: str, progress: Progress, run: str | None) -> None:
        started = time.perf_counter()
        context = self._context(step, progress)
        outcome = step.compute(context)
        records: list[SQLModel] = [
            *(
                Lineage(
                    version=version, input=i.address, input_version=context.reader(i.block).version
                )
                for i in step.inputs()
            ),
            *(
                Part(version=version, part=part, digest=value)
                for part, value in outcome.parts.items()
            ),
            *(
                File(
                    version=version,
                    source_file=f.name,
                    sha256=f.sha256,
                    bytes=f.path.stat().st_size,
                )
                for f in context.files
            ),
        ]
        record = Version(
            version=version,
            stock=step.stock,
            name=step.name,
            method=step.method,
            method_version=step.method_version,
            settings=json.dumps(step.recipe(with_defaults=True), ensure_ascii=False),
            software=json.dumps(
                {"python": platform.python_version()} | {p: metadata.version(p) for p in _PACKAGES}
            ),
            passed="checks" not in outcome.tables or not _stops(outcome.tables["checks"]),
            created_at=datetime.now(UTC),
            seconds=time.perf_counter() - started,
            dagster_run=run,
        )
        self._store.add_version(record, records, outcome.tables, outcome.clean)


def _stops(checks: pl.DataFrame) -> list[str]:
    return checks.filter(~pl.col("passed"), action="stop")["message"].to_list()


@contextmanager
def open_update(project: Project, say: Callable[[str], None]) -> Iterator[Update]:
    """An update that ends by publishing the warehouse and redrawing the report."""
    with updating(project.folder, say, after=lambda: refresh_report(project.folder)) as store:
        yield Update(project, store, say)
