"""Logbooks, compositions by length or age, and sizes at age."""

import polars as pl

from assets.sources.checked import RecordSourceStep, year_span
from assets.step import CATCH_RECORDS, Context, Input, Outcome, Read
from expectations import composition, logbook
from expectations.suite import Suite
from ingest.sources import coverage
from ingest.sources.compositions import CompositionSettings, one_row_a_bin, read_composition
from ingest.sources.logbooks import LogbookSettings, read_logbook
from ingest.sources.sizes import SizeSettings, read_sizes
from ingest.tables.records import Rows
from warehouse.tables import layouts

COMPOSITIONS, SIZES = "source of compositions", "source of sizes at age"
_WIDE = "with bin_prefix, each bin has a column of its own"


class LogbookStep(RecordSourceStep[LogbookSettings]):
    method, settings_class, layout = "logbook", LogbookSettings, layouts.Logbook
    about = "Catch and effort, by operation or by cell."
    provides = ("source of records", CATCH_RECORDS)

    def inputs(self) -> list[Input]:
        total = self.settings.total_catch
        return [Input("total_catch", "catch", total, whole=True)] if total else []

    def suite(self) -> Suite:
        return logbook.suite(self.settings)

    def read(self, context: Context) -> Rows:
        return read_logbook(context.files, self.settings, context.progress)

    def compute(self, context: Context) -> Outcome:
        rows = self.located(context)
        verdict = self.verdict(rows, logbook.suite(self.settings, rows.kept.columns))
        totals = coverage.reported(coverage.as_fishing(rows.kept), verdict.real)
        if total := self.settings.total_catch:
            totals = coverage.with_official_catch(totals, context.read(total, "catch_rows"))
        outcome = self.stored(rows, verdict)
        if outcome.clean:
            (kept,) = outcome.clean.frames
            outcome.tables["coverage"] = coverage.coverage(coverage.as_fishing(kept), totals)
        return outcome


class CompositionStep(RecordSourceStep[CompositionSettings]):
    method, settings_class, layout = "composition", CompositionSettings, layouts.Composition
    about = "Compositions by length or age."
    provides = ("source of records", COMPOSITIONS)
    method_version = 4

    def suite(self) -> Suite:
        return composition.SUITE

    def unused_keys(self) -> dict[str, str]:
        idle = super().unused_keys()
        if self.settings.of == "age":
            idle["units.bin"] = "ages are in years"
        if self.settings.bin_prefix is not None:
            idle |= dict.fromkeys(["columns.bin", "columns.value"], _WIDE)
        return idle

    def read(self, context: Context) -> Rows:
        return read_composition(context.files, self.settings, context.progress)

    def finish(self, kept: pl.DataFrame) -> pl.DataFrame:
        return one_row_a_bin(kept)


class SizeStep(RecordSourceStep[SizeSettings]):
    method, settings_class, layout = "size_at_age", SizeSettings, layouts.SizeAtAge
    about = "Mean lengths or weights at age."
    provides = (SIZES,)

    def suite(self) -> Suite:
        return composition.SIZES

    def unused_keys(self) -> dict[str, str]:
        idle = super().unused_keys()
        if self.settings.bin_prefix is not None:
            idle |= dict.fromkeys(["columns.age", "columns.value"], _WIDE)
        return idle

    def read(self, context: Context) -> Rows:
        return read_sizes(context.files, self.settings, context.progress)

    def headline(self, read: Read) -> dict[str, float | int | str]:
        return {"ages": year_span(read.clean_rows("age")["age"].cast(int))}
