"""What blocks that analyse catch records share: the records, their cells and their checks."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import polars as pl

from assets.step import CATCH_RECORDS, CheckSpec, Input, Step
from ingest.geography import maps
from ingest.tables.records import ORIGIN
from models.base import ModelError
from models.indices.settings import OfRecords
from models.management.settings import Rule
from warehouse.reader import VersionReader

if TYPE_CHECKING:
    from models.results import Results

Settings = TypeVar("Settings", bound=OfRecords)
COMPLETE = CheckSpec(
    "complete_records", "Every record has a value in each column used.", False, sets_aside=True
)
CONVERGED = CheckSpec("converged", "The optimiser reached the maximum of the likelihood.", True)
_EFFORTS = ("swept_area_km2", "duration_min")
_ALWAYS = ("year", "catch", "catch_unit", "effort", "effort_unit", "category", "tow", "gear")
_FOR_MAPS = ("lat", "lon360", "vessel", "fleet")
_CONFIDENTIAL_BELOW = 3


def of_category(rows: pl.DataFrame, category: str | None, source: str) -> pl.DataFrame:
    """Species or ages are never pooled unasked."""
    found = sorted(rows.get_column("category", default=pl.Series()).drop_nulls().unique())
    if (category is None and len(found) > 1) or (category and category not in found):
        known = ", ".join(found[:40]) or "none"
        raise ModelError(f"category must name one of those of {source}, which has {known}")
    return rows.filter(category=category) if category else rows


def read_catches(
    source: VersionReader, columns: Iterable[str], optional: Iterable[str]
) -> pl.DataFrame:
    """With `_effort`, and with `cpue` if the source has none of its own."""
    from models.indices.parts import EFFORT
    from models.indices.variables import require_columns

    columns = list(columns)
    wanted = (*ORIGIN, *_ALWAYS, *_FOR_MAPS, *_EFFORTS, "cpue", *columns, *optional)
    rows = source.clean_rows(*dict.fromkeys(wanted))
    effort = next((name for name in ("effort", *_EFFORTS) if name in rows.columns), None)
    own_cpue = "cpue" in rows.columns and source.comments()["cpue"] != "catch / effort"
    if effort and "catch_unit" in rows.columns:
        rows = rows.with_columns(pl.col(effort).alias(EFFORT))
        rows = rows if own_cpue else rows.with_columns(cpue=pl.col("catch") / pl.col(effort))
    if not {"year", *columns} <= set(rows.columns):
        known = dict.fromkeys([*source.filled_columns(), *rows.columns])
        require_columns(["year", *columns], [n for n in known if n[0] != "_"], "source")
    if not rows["year"].dtype.is_integer():
        raise ModelError("the records' year must be a whole number")
    return rows


def complete(results: "Results", rows: pl.DataFrame, columns: Iterable[str]) -> pl.DataFrame:
    """The rows that have all these values. The others are recorded."""
    reasons = (
        pl.when(pl.col(name).is_null()).then(pl.lit(f"it has no {name}")) for name in columns
    )
    reason = rows.select(pl.coalesce(reasons)).to_series()
    kept, lost = (
        rows.filter(reason.is_null()),
        rows.with_columns(reason=reason).drop_nulls("reason"),
    )
    if lost.height:
        counts = lost.group_by("reason", maintain_order=True).len().rows()
        message = "; ".join(f"{n:,} record{'s' * (n > 1)} set aside, as {why}" for why, n in counts)
        if kept.is_empty():
            raise ModelError(f"no record is left: {message}")
        results.warnings[COMPLETE.name].append(message)
        aside = lost.select(*ORIGIN, "reason")
        results.add("rejected", aside, action="set_aside", check_name=COMPLETE.name)
    steps = (
        {
            "step": step,
            "check_name": name,
            "description": description,
            "removed": rows.height - some.height,
            "remaining": some.height,
            "positive": (some["catch"] > 0).sum() if "catch" in some.columns else None,
        }
        for step, (name, description, some) in enumerate(
            [("clean_rows", "Records given to the model", rows), (*COMPLETE[:2], kept)]
        )
    )
    results.add("filtering", steps)
    return kept


class CatchRecordsStep(Step[Settings]):
    def link(self, steps: Mapping[str, Step[Any]], rules: Mapping[str, Rule]) -> None:
        first: Step[Any] = self
        for _ in steps:  # Blocks that need each other are refused later.
            first = steps.get(getattr(first.settings, "source", ""), first)
        cell, stated = getattr(first.settings, "cell", None), self.settings.min_vessels
        self.cell_size = self.settings.cell_size or (cell.size if cell else 1.0)
        usual = _CONFIDENTIAL_BELOW if first.method == "logbook" else 0
        self._min_vessels = usual if stated is None else stated

    def inputs(self) -> list[Input]:
        return [Input("source", CATCH_RECORDS, self.settings.source)]

    def maps(self, rows: pl.DataFrame, size: float, **columns: Any) -> dict[str, pl.DataFrame]:
        """`columns` gives each record's rate, category and whatever else is to be drawn."""
        from models.indices.parts import EFFORT

        if not {"lat", "lon360"} <= set(rows.columns):
            return {}
        kept = [name for name in (*_FOR_MAPS, "year", "catch") if name in rows.columns]
        effort = {"effort": EFFORT} if EFFORT in rows.columns else {}
        shown = maps.in_cells(rows.select(*kept, **effort, **columns), size)
        return maps.map_tables(shown, size, self._min_vessels)
