"""What every block of checked rows shares: its suite, its headline and its figure."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import polars as pl
from sqlmodel import SQLModel

from assets.step import CheckSpec, Context, LinkError, Outcome, Read, Step
from expectations.engine import starting_up
from expectations.own import SHARED_NAMES, configured
from expectations.suite import Suite
from expectations.validation import OVERALL, Verdict, validate
from ingest.geography.sphere import with_lon360
from ingest.tables import unused
from ingest.tables.records import Rows, filtered
from ingest.tables.settings import CheckedSettings, SourceSettings
from models.management.settings import Rule
from warehouse.reader import CLEAN
from warehouse.rows import CleanRows

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LARGE_BYTES = 50_000_000
Checked = TypeVar("Checked", bound=CheckedSettings)
Source = TypeVar("Source", bound=SourceSettings)


def year_span(years: pl.Series) -> str:
    """Returns the first and last year as text, such as "2001-2020", or "none"."""
    return "none" if years.null_count() == years.len() else f"{years.min()!s}-{years.max()!s}"


class CheckedStep(Step[Checked]):
    main_table = CLEAN

    def suite(self) -> Suite:
        """Returns the built-in checks, as far as the settings alone decide them."""
        raise NotImplementedError

    def link(self, steps: Mapping[str, Step[Any]], rules: Mapping[str, Rule]) -> None:
        built_in = tuple(check.name for check in self.suite().checks)
        for name, spec in self.settings.checks.items():
            reserved = name in (*built_in, *OVERALL, "readable", "rows_read")
            if spec.is_own and reserved and not SHARED_NAMES.fullmatch(name):
                raise LinkError(f"checks.{name}", "a built-in check has this name")
            if not spec.is_own and name not in built_in:
                cause = "this is no built-in check, and has no rule, column or unique"
                raise LinkError(f"checks.{name}", cause, name, built_in)

    def recipe(self, with_defaults: bool) -> dict[str, Any]:
        """Returns what the version is hashed from, with the order of the user's checks.

        Hashes ignore the order of keys, but a check sees only the rows that those before it left.
        Built-in checks have an order of their own.
        """
        own = [name for name, spec in self.settings.checks.items() if spec.is_own]
        order = {"order_of_checks": own} if len(own) > 1 else {}
        return super().recipe(with_defaults) | order

    def check_specs(self) -> tuple[CheckSpec, ...]:
        """Returns every check that the block may report, as the settings configure them."""
        checks = configured(self.suite(), self.settings.checks).checks
        return (
            *(CheckSpec(c.name, c.description, c.action == "stop") for c in checks),
            *(CheckSpec(name, *about) for name, about in OVERALL.items()),
        )

    def verdict(self, rows: Rows, suite: Suite | None = None) -> Verdict:
        """Returns the result of checking these rows, by the given suite or else the block's own."""
        suite = configured(suite or self.suite(), self.settings.checks)
        idle = [
            f"checks.{check.name} changes nothing: the rows have no {min(absent)}."
            for check in suite.checks
            if check.name in self.settings.checks
            and (absent := set(check.needs) - set(rows.kept.columns))
        ]
        rows = replace(rows, notes=[*rows.notes, *idle])
        return validate(suite, rows, self.settings.max_rejected_share)

    def headline(self, read: Read) -> dict[str, float | int | str]:
        steps = read("filtering")
        years = read.query(f"SELECT DISTINCT year FROM {CLEAN}")["year"]
        return {
            "years": year_span(years),
            "rows kept": steps["remaining"][-1],
            "set aside": int(steps["removed"].sum()),
        }

    def figure(self, read: Read) -> "Figure":
        from reports.figures.blocks import of_data

        return of_data(self.method, read, read).drawing()


class SourceStep(CheckedStep[Source]):
    section = "sources"

    def file_patterns(self) -> list[str]:
        return [self.settings.path]


class RecordSourceStep(SourceStep[Source]):
    """A source whose clean rows have a table of their own."""

    layout: ClassVar[type[SQLModel]]
    method_version = 3

    def unused_keys(self) -> dict[str, str]:
        return unused.by_settings(self.settings)

    def read(self, context: Context) -> Rows:
        """Returns the rows of the source's files, before any check."""
        raise NotImplementedError

    def finish(self, kept: pl.DataFrame) -> pl.DataFrame:
        """Returns the rows that passed, in the layout in which they are stored."""
        return kept

    def located(self, context: Context) -> Rows:
        """Returns the rows of the source's files, with `lon360` wherever they have a longitude."""
        large = sum(file.path.stat().st_size for file in context.files) > _LARGE_BYTES
        with starting_up() if large else nullcontext():
            rows = self.read(context)
        context.progress(f"checking {rows.kept.height:,} rows")
        return Rows(with_lon360(rows.kept), rows.set_aside, rows.notes, rows.comments)

    def stored(self, rows: Rows, verdict: Verdict) -> Outcome:
        """Returns the checks' tables, with the clean rows unless a check stopped the source."""
        if verdict.stopped:
            return Outcome(verdict.tables())
        kept = self.finish(filtered(rows.kept, verdict.kept))
        return Outcome(verdict.tables(), clean=CleanRows(self.layout, [kept], rows.comments))

    def compute(self, context: Context) -> Outcome:
        rows = self.located(context)
        return self.stored(rows, self.verdict(rows))
