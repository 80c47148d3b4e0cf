"""What indices share: areas and their sizes, calibrated gears, and the stored series."""

import math
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import polars as pl

from assets.indices.catches import CatchRecordsStep
from assets.sources.checked import year_span
from assets.sources.series import series_digests
from assets.step import AREAS, SETTINGS_USED, CheckSpec, Context, Input, Outcome, Read, checks_table
from ingest.geography import maps
from ingest.geography.sphere import RADIUS_KM
from ingest.tables.sheet import as_text
from models.base import ModelError
from models.indices.settings import AREA_RULES, AreaIndexSettings
from models.management.settings import Rule
from reports.wording import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from assets.step import Step
    from models.results import Results

Settings = TypeVar("Settings", bound=AreaIndexSettings)
INDEX_CHECKS = (
    CheckSpec("every_year", "The index has a value above zero for every year with records.", False),
    CheckSpec("whole_area", "Each area is in the index, and has its weight.", False),
    CheckSpec("well_determined", "The records determine every effect and variance.", False),
    SETTINGS_USED,
)
ESTIMATE = "estimate"  # the key of the gears' estimated efficiencies, beside those of their limits
_MOST_NOTES = 5
EARTH_KM2 = 4 * math.pi * RADIUS_KM**2


def require_possible_area(km2: float, what: str, remedy: str) -> None:
    """Raises if an area is larger than the Earth's, as it is then in another unit."""
    if km2 > 1.01 * EARTH_KM2:
        raise ModelError(
            f"{what} add up to {km2:,.0f} km2, which is {km2 / EARTH_KM2:,.1f} times the Earth's "
            f"surface. Are they in m2 or hectares? {remedy}"
        )


@dataclass(frozen=True)
class StratifiedRecords:
    rows: pl.DataFrame
    cell_size: float


class AreaIndexStep(CatchRecordsStep[Settings]):
    """An index whose records may be weighted by area, and calibrated between gears."""

    section = "indices"
    main_table = "indices"
    method_version = 2
    provides: ClassVar[tuple[str, ...]] = ("index",)

    def link(self, steps: Mapping[str, "Step[Any]"], rules: Mapping[str, Rule]) -> None:
        super().link(steps, rules)
        areas = self.settings.areas
        self._areas_block = areas if isinstance(areas, str) and areas not in AREA_RULES else None
        areas_step = steps.get(self._areas_block or "")
        self.has_derived_strata = areas_step is not None and areas_step.section == "strata"

    def inputs(self) -> list[Input]:
        optional = [
            Input("areas", AREAS, self._areas_block or ""),
            Input("calibration", "calibration", self.settings.calibration or ""),
        ]
        return super().inputs() + [needed for needed in optional if needed.address]

    def unused_keys(self) -> dict[str, str]:
        if self.has_derived_strata:
            return {"cell_size": f"the cells are those of {self._areas_block}"}
        return {}

    def in_strata(self, context: Context, rows: pl.DataFrame, area: str) -> StratifiedRecords:
        """Returns the records, each with its cell's stratum if a [strata] block gives the areas."""
        if not self.has_derived_strata:
            return StratifiedRecords(rows, self.cell_size)
        if not {"lat", "lon360"} <= set(rows.columns):
            raise ModelError(f"the strata of {self._areas_block} need records with positions")
        cells = context.read(self._areas_block or "", "map_cells").filter(pl.col("year").is_null())
        size = cells["cell_size"][0]
        strata = cells.select(pl.col("area").alias(area), cell_lat="lat", cell_lon360="lon360")
        rows = maps.in_cells(rows.drop(area, strict=False), size)
        return StratifiedRecords(
            rows.join(strata, on=maps.CELL, how="left", maintain_order="left"), size
        )

    def _area_sizes(self, context: Context, rows: pl.DataFrame, area: str) -> pl.DataFrame | None:
        """Returns the km2 of each area as `areas` sets it, or None if they have no sizes."""
        areas = self.settings.areas
        if isinstance(areas, dict):
            return pl.DataFrame({"area": list(areas), "km2": list(areas.values())}).sort("area")
        if block := self._areas_block:
            if self.has_derived_strata:
                return context.read(block, "area_strata").select("area", "km2")
            strata = context.reader(block).clean_rows("stratum", "area_km2", "year")
            return strata.rename({"stratum": "area", "area_km2": "km2"})
        if areas == "drawn":
            drawn = context.read(self.settings.source, "areas").filter(column_name=area)
            if drawn.is_empty():
                raise ModelError(
                    f"areas: {self.settings.source} draws no boxes or polygons as {area}"
                )
            return drawn.select("area", "km2")
        if areas != "equal" and {"lat", "lon360"} <= set(rows.columns):
            cells = maps.in_cells(rows.with_columns(as_text(rows[area])), self.cell_size)
            return maps.fished_areas(cells, area, self.cell_size).drop("cells")
        if areas == "cells":
            raise ModelError('areas = "cells" needs records with positions')
        return None

    def sizes(
        self, context: Context, results: "Results", rows: pl.DataFrame, area: str
    ) -> pl.DataFrame | None:
        """Returns the km2 of each sampled area, perhaps by year, or None if all weigh the same."""
        from models.results import listed

        sampled = as_text(rows[area].unique())
        warnings = results.warnings["whole_area"]
        sizes = self._area_sizes(context, rows, area)
        if sizes is None:
            if self.settings.areas is None and sampled.len() > 1:
                warnings.append(
                    "the areas weigh the same, as they have no sizes or positions. Set areas."
                )
            return None
        if unknown := sorted(set(sampled) - set(sizes["area"])):
            raise ModelError(
                f"areas has no size for {listed(unknown)}, which the records have as {area}"
            )
        if unused := sorted(set(sizes["area"]) - set(sampled)):
            warnings.append(f"the index leaves out {listed(unused)}, where there is no record.")
        return sizes.filter(~pl.col("area").is_in(unused))

    def efficiencies(self, context: Context, rows: pl.DataFrame) -> dict[str, pl.Series]:
        """Returns the efficiency of each record's gear, or nothing if there is no calibration.

        The estimate is under ESTIMATE, and each of its two limits under the name of its variant.
        """
        from models.results import listed

        if not self.settings.calibration:
            return {}
        factors = context.read(self.settings.calibration, "calibrations")
        gears = as_text(rows["gear"])
        known = [*factors["gear"], factors["reference"][0]]
        if unknown := sorted(set(gears) - set(known)):
            raise ModelError(
                f"{self.settings.calibration} has the gears {listed(known)}, but not "
                f"{listed(unknown)}. Regroup gear in a [records] block, or filter those out."
            )
        columns = {ESTIMATE: "estimate", "calibration_lower": "lower", "calibration_upper": "upper"}
        return {
            name: gears.replace_strict(known, [*factors[column], 1.0])
            for name, column in columns.items()
        }

    def unused_setting_warnings(self, rows: pl.DataFrame) -> Iterator[str]:
        """Yields a warning for each setting that changes nothing, given these records."""
        if not {"lat", "lon360"} <= set(rows.columns):
            for key in ("cell_size", "min_vessels"):
                if getattr(self.settings, key):
                    yield f"{key} changes nothing: the records have no positions."

    def outcome(
        self, results: "Results", years: pl.Series, unit: str, **tables: pl.DataFrame
    ) -> Outcome:
        """Returns the block's tables, its checks and the digests of its series.

        `years` are those of the source. Each gets a row, with a note if it has no value.
        """
        from models.results import listed

        tables = results.tables() | tables
        index = tables["indices"]
        all_years = (
            index.select("category")
            .unique()
            .join(years.drop_nulls().unique().to_frame(), how="cross")
        )
        absent = all_years.join(index, on=["category", "year"], how="anti")
        absent = absent.with_columns(note=pl.lit("not estimable: no record is left"))
        index = pl.concat([index, absent], how="diagonal_relaxed").sort("category", "year")
        tables["indices"] = index.with_columns(unit=pl.lit(unit))
        noted = index.drop_nulls("note").group_by("note", maintain_order=True).agg("year")
        lines = [f"{listed(sorted(set(years)))}: {note}." for note, years in noted.rows()]
        results.warnings["every_year"] += lines[:_MOST_NOTES]
        if len(lines) > _MOST_NOTES:
            results.warnings["every_year"].append(
                f"results.indices has {len(lines) - _MOST_NOTES} more such notes."
            )
        imprecise = index.filter(pl.col("cv") > 1)["year"].unique().sort()
        if imprecise.len():
            results.warnings["well_determined"].append(f"the CV is above 1 in {listed(imprecise)}.")
        tables["checks"] = checks_table(self.checks, results.warnings)
        return Outcome(tables, series_digests(tables["indices"]))

    def fit_row(self, started: float, **more: Any) -> pl.DataFrame:
        """Returns the row of `fits`, for a fit that began at the time `started`."""
        row = {"method": self.method, "converged": True, "seconds": time.perf_counter() - started}
        return pl.DataFrame([row | more])

    def headline(self, read: Read) -> dict[str, float | int | str]:
        rows = read("indices").drop_nulls("estimate")
        last = rows.group_by("category", maintain_order=True).last().tail(3)
        headline: dict[str, float | int | str] = {"years": year_span(rows["year"])}
        for category, year, value, unit in last["category", "year", "estimate", "unit"].rows():
            name = category if last.height > 1 else "index"
            headline[f"{name} in {year} ({unit})"] = number(value, 4)
        return headline

    def figure(self, read: Read) -> "Figure":
        from reports.figures import indices

        return indices.series(read("indices"), read("index_variants"))
