"""One update of a warehouse: computes blocks, and records their state."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import polars as pl

from assets.engine import versions
from assets.engine.cluster import tasks_on
from assets.engine.judging import Judging
from assets.engine.project import Project
from assets.engine.review import Review, Waiting
from assets.engine.schedulers import allowed
from assets.step import Context, Step
from ingest.files import received
from ingest.files.received import SourceFile
from models.base import ModelError, Progress, silent
from reports.freshness import refresh_report
from warehouse import releases, report_texts, verdicts
from warehouse.errors import DataError
from warehouse.publication import updating
from warehouse.reader import VersionReader
from warehouse.releases import Frozen
from warehouse.report_texts import Text
from warehouse.store import Store
from warehouse.tables.catalog import DRAFT, Verdict


class Update(Review):
    """A review that can also compute blocks, and that stores their state."""

    def __init__(self, project: Project, store: Store, say: Callable[[str], None]) -> None:
        self._store = store
        self.upcoming: list[str] = []  # blocks that this run will compute, if they are known
        self._say = say
        self._judging = Judging(project.steps)
        self.current_verdicts: list[Verdict] = []
        routine_patterns = {
            p for name in project.routine for p in project.steps[name].file_patterns()
        }

        def find(pattern: str) -> list[SourceFile]:
            """Returns the matching files. A block on request has them kept only when it runs."""
            if pattern in routine_patterns:
                return received.take_in(project.folder, pattern, say)
            return received.in_place(project.folder, pattern)

        super().__init__(project, store.duckdb, find)
        store.set_texts(project.texts)

    def _context_to_compute(self, step: Step[Any], progress: Progress) -> Context:
        """Returns a context whose files are the kept copies, checked against their hashes."""
        context = self._context(step, progress)
        folder = self._project.folder
        files = {
            pattern: [received.sound_copy(folder, f.name, f.sha256, self._say) for f in matches]
            for pattern, matches in context.files_by_pattern.items()
        }
        return replace(context, files_by_pattern=files)

    def review(self) -> None:
        """Sets each block's state, and stores it and the verdicts in the warehouse."""
        super().review()
        self._store.set_blocks(list(self.blocks.values()))
        shown = {name: block.version for name, block in self.blocks.items() if block.version}
        current = (name for name in shown if self.blocks[name].state == "current")
        self.current_verdicts = self._judging.verdicts(
            {name: self._store.reader(shown[name]) for name in current}
        )
        earlier = self._judging.of_earlier_results(verdicts.stored(self._store.duckdb), shown)
        self._store.set_verdicts(self.current_verdicts + earlier)

    def execute(self, name: str, progress: Progress, dagster_run: str | None) -> bool:
        """Returns whether bringing this block up to date computed anything.

        If it cannot be brought up to date, its state records why.
        """
        step = self._project.steps[name]
        block = self.blocks[name]
        computed = False
        try:
            with self._recording_faults(block):
                version = self._expected_version(step)
                computed = self._store.version(version) is None
                if computed:
                    self._get_ready()
                    context = self._context_to_compute(step, progress)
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
        """Returns a reader of the block's last attempt, which may have failed its checks."""
        return self._store.reader(self.blocks[name].latest_version or "")

    def checks(self, name: str) -> pl.DataFrame:
        """Returns the checks of the block's last attempt, with those of its verdict."""
        judged = (row for row in self.current_verdicts if row.name == name)
        return verdicts.with_checks(self.latest(name)("checks"), judged)


def _leave_draft(
    store: Store, results: Frozen | None, judged: list[Verdict], texts: Sequence[Text]
) -> None:
    """Stores the results as the draft release.

    An update that failed leaves the draft as it was. One whose results are the current release's
    leaves no draft.
    """
    if results is None or not results.blocks:
        return
    names, current = releases.names(store.duckdb), releases.current(store.duckdb)
    if current and releases.find(store.duckdb, current).versions == results.versions:
        if DRAFT in names:
            store.replace_draft([])
    elif (
        DRAFT not in names
        or releases.find(store.duckdb, DRAFT).versions != results.versions
        or not verdicts.frame(judged).equals(verdicts.frame(verdicts.stored(store.duckdb, DRAFT)))
        or list(texts) != report_texts.stored(store.duckdb, DRAFT)
    ):
        store.replace_draft(results.records(), judged, texts)


@contextmanager
def open_update(project: Project, say: Callable[[str], None]) -> Iterator[Update]:
    """Yields an update. At its end, leaves a draft, publishes and redraws the report."""
    folder = project.folder
    with updating(folder, say, after=lambda: refresh_report(folder, say)) as store:
        with tasks_on(allowed(project.cluster, say)):
            update = Update(project, store, say)
            yield update
        _leave_draft(store, update.frozen(), update.current_verdicts, project.texts)
