"""A project whose sources are computed in memory, which takes far less time than a warehouse."""

from dataclasses import dataclass, field

import duckdb
import polars as pl

from assets.engine.versions import stops
from assets.loading.settings import load
from assets.step import Context
from ingest.files import received
from ingest.progress import quiet
from tests.support.helpers import Project
from warehouse.errors import DataError


@dataclass
class _Source:
    rows: pl.DataFrame
    further: dict[str, str]

    def clean_rows(self, *columns):
        return self.rows.select(
            name for name in self.rows.columns if name in columns or not columns
        )

    def comments(self):
        return self.further


@dataclass
class Unstored(Project):
    """It has `clean.NAME`, and the checks and the rejected and flagged rows under `quality`."""

    sources: dict[str, _Source] = field(default_factory=dict)
    quality: dict[str, list[pl.DataFrame]] = field(default_factory=dict)

    def _compute(self, project, step):
        files = {path: received.in_place(project.folder, path) for path in step.file_patterns()}
        outcome = step.compute(Context(files, self.sources.__getitem__, quiet))
        for table, frames in self.quality.items():
            frames.append(outcome.tables[table].with_columns(name=pl.lit(step.name)))
        if causes := stops(outcome.tables["checks"]):
            raise DataError("\n".join(causes))
        rows, comments = pl.concat(outcome.clean.frames), dict(outcome.clean.comments)
        stored = {*outcome.clean.layout.model_fields, *comments}
        return _Source(rows.select(name for name in rows.columns if name in stored), comments)

    def ingest(self):
        project, problems = load(self.root), {}
        self.sources, self.quality = {}, {"checks": [], "rejected": [], "flagged": []}
        for name, step in project.steps.items():
            try:
                if any(needed.block in problems for needed in step.inputs()):
                    raise DataError("it needs a block that failed")
                self.sources[name] = self._compute(project, step)
            except DataError as error:
                problems[name] = str(error)
        return problems

    def sql(self, query):
        tables = {f"clean.{name}": source.rows for name, source in self.sources.items()}
        tables |= {f"quality.{name}": pl.concat(frames) for name, frames in self.quality.items()}
        with duckdb.connect() as connection:
            for name, frame in tables.items():
                connection.register(name.replace(".", "_"), frame)
            query = query.replace("clean.", "clean_").replace("quality.", "quality_")
            return connection.execute(query).fetchall()


def unstored(root, settings, **files):
    return Unstored(root).write(**{"otolith.toml": f'stock = "simulated"\n{settings}'}, **files)


def computed(root, settings, **files):
    project = unstored(root, settings, **files)
    assert project.ingest() == {}
    return project
