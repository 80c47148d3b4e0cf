"""Catch and index series, from files to checked rows."""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import polars as pl

from assets.sources.checked import SourceStep, year_span
from assets.step import Context, Input, LinkError, Outcome, Read, Step
from expectations import catch, index
from expectations.suite import Suite
from ingest.sources.index_series import read_index
from ingest.sources.series import as_stored, read_catch
from ingest.sources.series_settings import CatchSettings, IndexSourceSettings
from models.base import ModelError
from warehouse.hashing import digest

_LEVEL = 0.95


def yearly_catch(rows: pl.DataFrame) -> list[tuple[int, float]]:
    """Returns each year and its catch in tonnes.

    The sums are exact, so the rows' order is irrelevant.
    """
    by_year = (
        rows.drop_nulls("year").group_by("year").agg(pl.col("catch_t").drop_nulls()).sort("year")
    )
    return [(year, math.fsum(catches)) for year, catches in by_year.rows()]


def only_catch(named: str | None, stock: str, steps: Mapping[str, Step[Any]]) -> str:
    """Returns the name of the source of catch: the one named, or else the stock's only one."""
    catches = [n for n, step in steps.items() if "catch" in step.provides and step.stock == stock]
    if named is None and len(catches) != 1:
        found = f"several: {', '.join(catches)}" if catches else "none"
        raise LinkError("catch", f"name the source of catch; the stock {stock} has {found}")
    return named or catches[0]


def _catch_digest(rows: pl.DataFrame) -> dict[str, str]:
    counted = ["in numbers"] if rows["catch_number"].count() else []
    return {"total": digest(yearly_catch(rows) + counted)}


def one_series(context: Context, needed: Input) -> pl.DataFrame:
    """Returns the rows of the one index series that an input names. Several raise a ModelError."""
    rows = context.read(needed.block, "indices")
    rows = rows.filter(category=needed.part) if needed.part else rows
    if len(found := rows["category"].unique().sort()) > 1:
        raise ModelError(
            f"{needed.key}: {needed.block} has several series, so name one, as in "
            f'"{needed.block}.{found[0]}"'
        )
    return rows


def yearly_means(index: pl.DataFrame) -> dict[int, float]:
    """Returns the mean of an index's estimates in each year."""
    rows = index.drop_nulls("estimate")
    return dict(rows.group_by("year").agg(pl.col("estimate").sort().mean()).rows())


def series_digests(indices: pl.DataFrame) -> dict[str, str]:
    """Returns a hash of each series' values, so that a fit reruns only if its series changes."""
    has_months = "month" in indices.columns and indices["month"].count() > 0
    timed = ["month"] if has_months else []
    return {
        str(series): digest(values.select("year", "estimate", "cv", "unit", *timed).rows())
        for (series,), values in indices.group_by("category")
    }


def _share_never_used(step: SourceStep[Any]) -> dict[str, str]:
    if any(check.action == "set_aside" for check in step.settings.checks.values()):
        return {}
    return {"max_rejected_share": "no check of this source sets rows aside"}


class CatchStep(SourceStep[CatchSettings]):
    method, settings_class = "catch", CatchSettings
    about = "Catch by year, season and fleet."
    provides, main_table = ("catch",), "catch_rows"
    method_version = 4

    def suite(self) -> Suite:
        return catch.SUITE

    def unused_keys(self) -> dict[str, str]:
        idle = super().unused_keys() | _share_never_used(self)
        stated = self.settings.units.by_fleet
        if self.settings.fleets and set(self.settings.fleets) <= set(stated):
            idle["units.catch"] = "units.by_fleet gives the unit of every fleet"
        return idle

    def compute(self, context: Context) -> Outcome:
        verdict = self.verdict(rows := read_catch(context.files, self.settings))
        if verdict.stopped:
            return Outcome(verdict.tables())
        kept = as_stored(rows.kept.filter(verdict.kept))
        return Outcome(verdict.tables() | {"catch_rows": kept}, _catch_digest(kept))

    def parts(self, read: Read) -> dict[str, str]:
        return _catch_digest(read("catch_rows"))

    def headline(self, read: Read) -> dict[str, float | int | str]:
        rows = read("catch_rows")
        year, tonnes = yearly_catch(rows)[-1]
        last = {} if rows["catch_number"].count() else {f"catch in {year} (t)": round(tonnes)}
        return {"years": year_span(rows["year"]), **last}


class IndexStep(SourceStep[IndexSourceSettings]):
    method, settings_class = "index", IndexSourceSettings
    about = "Abundance indices, as supplied."
    provides, main_table = ("index",), "index_rows"
    method_version = 4

    def suite(self) -> Suite:
        return index.SUITE

    def unused_keys(self) -> dict[str, str]:
        idle = super().unused_keys() | _share_never_used(self)
        series = self.settings.series
        if series and all(one.unit for one in series.values()):
            idle["units.value"] = "every series has a unit of its own"
        return idle

    def compute(self, context: Context) -> Outcome:
        verdict = self.verdict(rows := read_index(self.name, context.files, self.settings))
        if verdict.stopped:
            return Outcome(verdict.tables())
        kept = rows.kept.filter(verdict.kept).drop_nulls("series")
        tables = verdict.tables() | {"index_rows": kept}
        value, cv = pl.col("value"), pl.col("cv")
        spread = (cv * NormalDist().inv_cdf((1 + _LEVEL) / 2)).exp()
        tables["indices"] = kept.sort("series", "year", "month").select(
            "year",
            "month",
            "cv",
            "unit",
            category="series",
            estimate=value,
            se=value * cv,
            lower=value / spread,
            upper=value * spread,
            level=pl.when(cv.is_not_null()).then(_LEVEL),
        )
        return Outcome(tables, series_digests(tables["indices"]))

    def parts(self, read: Read) -> dict[str, str]:
        return series_digests(read("indices"))

    def headline(self, read: Read) -> dict[str, float | int | str]:
        rows = read("index_rows")
        return {
            "years": year_span(rows["year"]),
            "series": ", ".join(rows["series"].unique().sort()),
        }
