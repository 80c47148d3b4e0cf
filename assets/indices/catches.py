"""What blocks that analyse catch records share: the records, their cells and their checks."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import polars as pl

from assets.step import CATCH_RECORDS, CheckSpec, Input, Step
from ingest.geography import maps
from ingest.tables.records import ORIGIN
from models.base import ModelError
from models.indices.settings import CatchRecordSettings
from models.management.settings import Rule
from warehouse.reader import VersionReader

if TYPE_CHECKING:
    from models.results import Results

Settings = TypeVar("Settings", bound=CatchRecordSettings)
COMPLETE = CheckSpec(
    "complete_records", "Every record has a value in each column used.", False, sets_aside=True
)
CONVERGED = CheckSpec("converged", "The optimiser reached the maximum of the likelihood.", True)
TOW_EFFORTS = ("swept_area_km2", "duration_min")
_ALWAYS_READ = ("year", "catch", "catch_unit", "effort", "effort_unit", "category", "tow", "gear")
_FOR_MAPS = ("lat", "lon360", "vessel", "fleet")
_CONFIDENTIAL_BELOW = 3


def of_category(rows: pl.DataFrame, category: str | None, source: str) -> pl.DataFrame:
    """Returns the rows of one category. If there are several it must be named: none are pooled."""
    present = sorted(rows.get_column("category", default=pl.Series()).drop_nulls().unique())
    if (category is None and len(present) > 1) or (category and category not in present):
        known = ", ".join(present[:40]) or "none"
        raise ModelError(f"category must name one of those of {source}, which has {known}")
    return rows.filter(category=category) if category else rows


def read_catches(
    source: VersionReader, columns: Iterable[str], optional: Iterable[str]
) -> pl.DataFrame:
    """Returns the source's records, with `_effort`, and with `cpue` if it has none of its own.

    It raises if the source lacks one of `columns`.
    """
    from models.indices.parts import EFFORT
    from models.indices.variables import require_columns

    columns = list(columns)
    wanted = (*ORIGIN, *_ALWAYS_READ, *_FOR_MAPS, *TOW_EFFORTS, "cpue", *columns, *optional)
    rows = source.clean_rows(*dict.fromkeys(wanted))
    effort = next((name for name in ("effort", *TOW_EFFORTS) if name in rows.columns), None)
    own_cpue = "cpue" in rows.columns and source.comments()["cpue"] != "catch / effort"
    if effort and "catch_unit" in rows.columns:
        rows = rows.with_columns(pl.col(effort).alias(EFFORT))
        if not own_cpue:
            rows = rows.with_columns(cpue=pl.col("catch") / pl.col(effort))
    if not {"year", *columns} <= set(rows.columns):
        known = dict.fromkeys([*source.filled_columns(), *rows.columns])
        require_columns(
            ["year", *columns], [name for name in known if not name.startswith("_")], "source"
        )
    if not rows["year"].dtype.is_integer():
        raise ModelError("the records' year must be a whole number")
    return rows


def _set_aside_message(count: int, reason: str) -> str:
    noun = "records" if count > 1 else "record"
    return f"{count:,} {noun} set aside, as {reason}"


def complete_records(
    results: "Results", rows: pl.DataFrame, columns: Iterable[str]
) -> pl.DataFrame:
    """Returns the rows that have all these values, and adds the others to `results`."""
    reasons = (
        pl.when(pl.col(name).is_null()).then(pl.lit(f"it has no {name}")) for name in columns
    )
    reason = rows.select(pl.coalesce(reasons)).to_series()
    kept = rows.filter(reason.is_null())
    set_aside = rows.with_columns(reason=reason).drop_nulls("reason")
    if set_aside.height:
        counts = set_aside.group_by("reason", maintain_order=True).len().rows()
        message = "; ".join(_set_aside_message(count, why) for why, count in counts)
        if kept.is_empty():
            raise ModelError(f"no record is left: {message}")
        results.warnings[COMPLETE.name].append(message)
        rejected = set_aside.select(*ORIGIN, "reason")
        results.add("rejected", rejected, action="set_aside", check_name=COMPLETE.name)
    stages = [
        ("clean_rows", "Records given to the model", rows),
        (COMPLETE.name, COMPLETE.description, kept),
    ]
    filtering = (
        {
            "step": step,
            "check_name": name,
            "description": description,
            "removed": rows.height - remaining.height,
            "remaining": remaining.height,
            "positive": (remaining["catch"] > 0).sum() if "catch" in remaining.columns else None,
        }
        for step, (name, description, remaining) in enumerate(stages)
    )
    results.add("filtering", filtering)
    return kept


class CatchRecordsStep(Step[Settings]):
    """A block that analyses catch records."""

    def link(self, steps: Mapping[str, Step[Any]], rules: Mapping[str, Rule]) -> None:
        """Takes the defaults of `cell_size` and `min_vessels` from the records' first source."""
        origin: Step[Any] = self
        for _ in steps:  # Blocks that need each other are refused later.
            origin = steps.get(getattr(origin.settings, "source", ""), origin)
        cell = getattr(origin.settings, "cell", None)
        self.cell_size = self.settings.cell_size or (cell.size if cell else 1.0)
        default = _CONFIDENTIAL_BELOW if origin.method == "logbook" else 0
        stated = self.settings.min_vessels
        self._min_vessels = default if stated is None else stated

    def inputs(self) -> list[Input]:
        return [Input("source", CATCH_RECORDS, self.settings.source)]

    def maps(self, rows: pl.DataFrame, size: float, **columns: Any) -> dict[str, pl.DataFrame]:
        """Returns the maps' tables, or none if the records have no positions.

        `columns` gives each record's rate, category and whatever else is to be drawn.
        """
        from models.indices.parts import EFFORT

        if not {"lat", "lon360"} <= set(rows.columns):
            return {}
        kept = [name for name in (*_FOR_MAPS, "year", "catch") if name in rows.columns]
        effort = {"effort": EFFORT} if EFFORT in rows.columns else {}
        shown = maps.in_cells(rows.select(*kept, **effort, **columns), size)
        return maps.map_tables(shown, size, self._min_vessels)
