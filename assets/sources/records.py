"""A source's records with the columns and filters that the settings derive."""

from collections.abc import Mapping
from typing import Any

from assets.sources.checked import CheckedStep, RecordSourceStep
from assets.step import CATCH_RECORDS, Context, Input, LinkError, Outcome, Step
from expectations import derived
from expectations.suite import Suite
from ingest.derived.columns import Deriver
from ingest.derived.settings import (
    ClimateColumn,
    DerivedColumn,
    GridColumn,
    PolygonColumn,
    RecordsSettings,
)
from ingest.sources import coverage
from ingest.tables.records import Rows
from models.management.settings import Rule
from warehouse.rows import CleanRows

_TOTALS = ("year", "fleet", "catch_reported", "effort_reported", "total_catch_t")


def column_inputs(key: str, columns: Mapping[str, DerivedColumn]) -> list[Input]:
    """Returns the grids and climate indices that these derived columns read, each once."""
    needed = {}
    for name, spec in columns.items():
        if isinstance(spec, GridColumn):
            needed[f"grid {spec.grid}"] = Input(f"{key}.{name}.grid", "grid", spec.grid)
        elif isinstance(spec, ClimateColumn):
            address = spec.climate
            needed[f"climate {address}"] = Input(f"{key}.{name}.climate", "climate index", address)
    return list(needed.values())


def column_files(columns: Mapping[str, DerivedColumn]) -> list[str]:
    """Returns the paths of the polygon files that these derived columns read."""
    return [spec.polygons for spec in columns.values() if isinstance(spec, PolygonColumn)]


class RecordsStep(CheckedStep[RecordsSettings]):
    section, method, settings_class = "records", "records", RecordsSettings
    about = "A source's records, with derived columns and filters."
    provides = (CATCH_RECORDS,)

    def suite(self) -> Suite:
        return derived.suite(self.settings)

    def link(self, steps: Mapping[str, Step[Any]], rules: Mapping[str, Rule]) -> None:
        self._source = steps.get(self.settings.source)
        super().link(steps, rules)
        names = [spec.name for spec in self.check_specs()]
        if taken := [name for name in self.settings.filters if names.count(name) > 1]:
            raise LinkError(f"filters.{taken[0]}", "a check has this name")

    def inputs(self) -> list[Input]:
        source = Input("source", "source of records", self.settings.source)
        return [source, *column_inputs("columns", self.settings.columns)]

    def file_patterns(self) -> list[str]:
        return column_files(self.settings.columns)

    def recipe(self, with_defaults: bool) -> dict[str, Any]:
        """Returns what the version is hashed from, with the order of the columns and filters.

        Hashes ignore the order of keys, but a column may use those before it.
        """
        order = [*self.settings.columns, *self.settings.filters]
        return super().recipe(with_defaults) | {"order": order}

    def compute(self, context: Context) -> Outcome:
        assert isinstance(self._source, RecordSourceStep)
        source = context.reader(self.settings.source)
        cell = getattr(self._source.settings, "cell", None)
        given = source.clean_rows()
        deriver = Deriver(
            given, cell.size if cell else None, context.reader, context.files_by_pattern
        )
        for name, spec in self.settings.columns.items():
            context.progress(f"deriving {name}")
            deriver.add(name, spec)
        verdict = self.verdict(Rows(deriver.rows))
        tables = verdict.tables() | {"unmatched": deriver.unmatched()}
        tables["filtering"] = derived.after(source("filtering"), verdict.filtering)
        if verdict.stopped:
            return Outcome(tables)
        kept = deriver.rows.filter(verdict.kept)
        if (totals := source("coverage").select(_TOTALS)).height:
            fishing = coverage.as_fishing(given).filter(verdict.kept)
            tables["coverage"] = coverage.coverage(fishing, totals)
        layout = self._source.layout
        further = {n: text for n, text in source.comments().items() if n not in layout.model_fields}
        return Outcome(
            tables | deriver.areas(kept),
            clean=CleanRows(layout, [kept], further | deriver.comments),
        )
