"""Catch and index series, from files to checked rows."""

import math
from statistics import NormalDist
from typing import TYPE_CHECKING

import polars as pl

from assets.steps.base import CheckSpec, Context, Outcome, Read, Step
from expectations import catch, index
from expectations.suite import Suite, validate
from warehouse.hashing import digest
from warehouse.readers.series import Rows, read_catch, read_index
from warehouse.readers.settings import CatchSettings, IndexSourceSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEVEL = 0.95


def _specs(suite: Suite) -> tuple[CheckSpec, ...]:
    return tuple(CheckSpec(c.name, c.description, c.action == "stop") for c in suite.checks)


def _checked(table: str, rows: Rows, suite: Suite) -> dict[str, pl.DataFrame]:
    """The tables of a source. It has clean rows only if no check stopped it."""
    verdict = validate(suite, rows.kept)
    rejected = [
        rows.set_aside.with_columns(action=pl.lit("set_aside")),
        verdict.stopping_rows.with_columns(action=pl.lit("stop")),
    ]
    tables = {"checks": verdict.checks, "rejected": pl.concat(rejected)}
    return tables | ({table: rows.kept} if verdict.stopping_rows.is_empty() else {})


def yearly_catch(rows: pl.DataFrame) -> list[tuple[int, float]]:
    """Exact sums, so that the order of the rows changes nothing."""
    by_year = rows.group_by("year").agg("catch_t").sort("year")
    return [(year, math.fsum(catches)) for year, catches in by_year.rows()]


def _span(rows: pl.DataFrame) -> str:
    return "{}-{}".format(*rows.select(first=pl.min("year"), last=pl.max("year")).row(0))


class CatchStep(Step[CatchSettings]):
    section, method, settings_class = "sources", "catch", CatchSettings
    about = "Catch by year, in tonnes."
    provides, main_table, checks = ("catch",), "catch_rows", _specs(catch.SUITE)

    def file_pattern(self) -> str:
        return self.settings.path

    def compute(self, context: Context) -> Outcome:
        tables = _checked("catch_rows", read_catch(context.files, self.settings), catch.SUITE)
        if "catch_rows" not in tables:
            return Outcome(tables)
        return Outcome(tables, {"total": digest(yearly_catch(tables["catch_rows"]))})

    def headline(self, read: Read) -> dict[str, float | int | str]:
        rows = read("catch_rows")
        year, tonnes = yearly_catch(rows)[-1]
        return {"years": _span(rows), f"catch in {year} (t)": round(tonnes)}

    def figure(self, read: Read) -> "Figure":
        from reports.figures import data

        return data.catch(read("catch_rows"))


class IndexStep(Step[IndexSourceSettings]):
    section, method, settings_class = "sources", "index", IndexSourceSettings
    about = "Abundance indices, as supplied."
    provides, main_table, checks = ("index",), "index_rows", _specs(index.SUITE)

    def file_pattern(self) -> str:
        return self.settings.path

    def compute(self, context: Context) -> Outcome:
        rows = read_index(self.name, context.files, self.settings)
        tables = _checked("index_rows", rows, index.SUITE)
        if "index_rows" not in tables:
            return Outcome(tables)
        value, cv = pl.col("value"), pl.col("cv")
        spread = (cv * NormalDist().inv_cdf((1 + _LEVEL) / 2)).exp()
        tables["indices"] = rows.kept.sort("series", "year").select(
            "year",
            "cv",
            "unit",
            category="series",
            estimate=value,
            se=value * cv,
            lower=value / spread,
            upper=value * spread,
            level=pl.when(cv.is_not_null()).then(_LEVEL),
        )
        parts = {
            str(series): digest(values.select("year", "estimate", "cv", "unit").rows())
            for (series,), values in tables["indices"].group_by("category")
        }
        return Outcome(tables, parts)

    def headline(self, read: Read) -> dict[str, float | int | str]:
        rows = read("index_rows")
        return {"years": _span(rows), "series": ", ".join(rows["series"].unique().sort())}

    def figure(self, read: Read) -> "Figure":
        from reports.figures import data

        return data.indices(read("indices"))
