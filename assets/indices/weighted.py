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
from models.indices.settings import AREA_RULES, OfAreas
from models.management.settings import Rule
from reports.wording import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from assets.step import Step
    from models.results import Results

Settings = TypeVar("Settings", bound=OfAreas)
INDEX_CHECKS = (
    CheckSpec("every_year", "The index has a value above zero for every year with records.", False),
    CheckSpec("whole_area", "Each area is in the index, and has its weight.", False),
    CheckSpec("well_determined", "The records determine every effect and variance.", False),
    SETTINGS_USED,
)
EARTH_KM2 = 4 * math.pi * RADIUS_KM**2


def require_possible_area(km2: float, what: str, remedy: str) -> None:
    if km2 > 1.01 * EARTH_KM2:
        raise ModelError(
            f"{what} add up to {km2:,.0f} km2, which is {km2 / EARTH_KM2:,.1f} times the Earth's "
            f"surface. Are they in m2 or hectares? {remedy}"
        )


@dataclass(frozen=True)
class Placed:
    rows: pl.DataFrame
    cell_size: float


class IndexOfAreasStep(CatchRecordsStep[Settings]):
    section, main_table = "indices", "indices"
    method_version = 2
    provides: ClassVar[tuple[str, ...]] = ("index",)

    def link(self, steps: Mapping[str, "Step[Any]"], rules: Mapping[str, Rule]) -> None:
        super().link(steps, rules)
        areas = self.settings.areas
        self._areas_block = areas if isinstance(areas, str) and areas not in AREA_RULES else None
        named = steps.get(self._areas_block or "")
        self.areas_are_found = named is not None and named.section == "strata"

    def inputs(self) -> list[Input]:
        further = [
            Input("areas", AREAS, self._areas_block or ""),
            Input("calibration", "calibration", self.settings.calibration or ""),
        ]
        return super().inputs() + [needed for needed in further if needed.address]

    def unused_keys(self) -> dict[str, str]:
        if self.areas_are_found:
            return {"cell_size": f"the cells are those of {self._areas_block}"}
        return {}

    def placed(self, context: Context, rows: pl.DataFrame, area: str) -> Placed:
        """Gives each record the stratum of its cell, if the areas were found from records."""
        if not self.areas_are_found:
            return Placed(rows, self.cell_size)
        if not {"lat", "lon360"} <= set(rows.columns):
            raise ModelError(f"the strata of {self._areas_block} need records with positions")
        cells = context.read(self._areas_block or "", "map_cells").filter(pl.col("year").is_null())
        size = cells["cell_size"][0]
        strata = cells.select(pl.col("area").alias(area), cell_lat="lat", cell_lon360="lon360")
        rows = maps.in_cells(rows.drop(area, strict=False), size)
        return Placed(rows.join(strata, on=maps.CELL, how="left", maintain_order="left"), size)

    def _given_sizes(self, context: Context, rows: pl.DataFrame, area: str) -> pl.DataFrame | None:
        areas = self.settings.areas
        if isinstance(areas, dict):
            return pl.DataFrame({"area": list(areas), "km2": list(areas.values())}).sort("area")
        if block := self._areas_block:
            if self.areas_are_found:
                return context.read(block, "area_strata").select("area", "km2")
            given = context.reader(block).clean_rows("stratum", "area_km2", "year")
            return given.rename({"stratum": "area", "area_km2": "km2"})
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
        """The km2 of each area that has records, perhaps by year. None if all weigh the same."""
        from models.results import listed

        found, warnings = as_text(rows[area].unique()), results.warnings["whole_area"]
        if (sizes := self._given_sizes(context, rows, area)) is None:
            if self.settings.areas is None and found.len() > 1:
                warnings.append(
                    "the areas weigh the same, as they have no sizes or positions. Set areas."
                )
            return None
        if unknown := sorted(set(found) - set(sizes["area"])):
            raise ModelError(
                f"areas has no size for {listed(unknown)}, which the records have as {area}"
            )
        if unused := sorted(set(sizes["area"]) - set(found)):
            warnings.append(f"the index leaves out {listed(unused)}, where there is no record.")
        return sizes.filter(~pl.col("area").is_in(unused))

    def efficiencies(self, context: Context, rows: pl.DataFrame) -> dict[str, pl.Series]:
        """Of each record's gear: the estimate, and its two limits by the name of their variant."""
        from models.results import listed

        if not self.settings.calibration:
            return {}
        factors, gears = (
            context.read(self.settings.calibration, "calibrations"),
            as_text(rows["gear"]),
        )
        known = [*factors["gear"], factors["reference"][0]]
        if unknown := sorted(set(gears) - set(known)):
            raise ModelError(
                f"{self.settings.calibration} has the gears {listed(known)}, but not "
                f"{listed(unknown)}. Regroup gear in a [records] block, or filter those out."
            )
        columns = {"": "estimate", "calibration_lower": "lower", "calibration_upper": "upper"}
        return {
            name: gears.replace_strict(known, [*factors[column], 1.0])
            for name, column in columns.items()
        }

    def idle_settings(self, rows: pl.DataFrame) -> Iterator[str]:
        """Warnings of those that change nothing, given these records."""
        if not {"lat", "lon360"} <= set(rows.columns):
            for key in ("cell_size", "min_vessels"):
                if getattr(self.settings, key):
                    yield f"{key} changes nothing: the records have no positions."

    def outcome(
        self, results: "Results", years: pl.Series, unit: str, **tables: pl.DataFrame
    ) -> Outcome:
        """`years` are those of the source. Each gets a row, with a note if it has no value."""
        from models.results import listed

        tables = results.tables() | tables
        index = tables["indices"]
        every = (
            index.select("category")
            .unique()
            .join(years.drop_nulls().unique().to_frame(), how="cross")
        )
        absent = every.join(index, on=["category", "year"], how="anti")
        absent = absent.with_columns(note=pl.lit("not estimable: no record is left"))
        index = pl.concat([index, absent], how="diagonal_relaxed").sort("category", "year")
        tables["indices"] = index.with_columns(unit=pl.lit(unit))
        noted = index.drop_nulls("note").group_by("note", maintain_order=True).agg("year")
        lines = [f"{listed(sorted(set(years)))}: {note}." for note, years in noted.rows()]
        more = [f"results.indices has {len(lines) - 5} more such notes."] * (len(lines) > 5)
        results.warnings["every_year"] += lines[:5] + more
        if (vague := index.filter(pl.col("cv") > 1)["year"].unique().sort()).len():
            results.warnings["well_determined"].append(f"the CV is above 1 in {listed(vague)}.")
        tables["checks"] = checks_table(self.checks, results.warnings)
        return Outcome(tables, series_digests(tables["indices"]))

    def fit_row(self, started: float, **more: Any) -> pl.DataFrame:
        row = {"method": self.method, "converged": True, "seconds": time.perf_counter() - started}
        return pl.DataFrame([row | more])

    def headline(self, read: Read) -> dict[str, float | int | str]:
        rows = read("indices").drop_nulls("estimate")
        last = rows.group_by("category", maintain_order=True).last().tail(3)
        return {
            "years": year_span(rows["year"]),
            **{
                f"{category if last.height > 1 else 'index'} in {year} ({unit})": number(value, 4)
                for category, year, value, unit in last[
                    "category", "year", "estimate", "unit"
                ].rows()
            },
        }

    def figure(self, read: Read) -> "Figure":
        from reports.figures import indices

        return indices.series(read("indices"), read("index_variants"))
