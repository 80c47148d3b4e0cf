"""Indices by GLM, by GLMM and by swept area."""

import time
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

import numpy as np
import polars as pl

from assets.indices.catches import COMPLETE, CONVERGED, complete, of_category, read_catches
from assets.indices.weighted import INDEX_CHECKS, IndexOfAreasStep, require_possible_area
from assets.step import SETTINGS_USED, CheckSpec, Context, Outcome
from ingest.progress import now_and_then
from ingest.tables.sheet import as_text
from models.base import ModelError
from models.indices import unused
from models.indices.formula import YEAR
from models.indices.settings import GlmmSettings, GlmSettings, RegressionSettings, SweptAreaSettings

if TYPE_CHECKING:
    from models.indices.standardise import FittedPart
    from models.results import Results

Settings = TypeVar("Settings", bound=RegressionSettings)
_FEWEST_SITES = 20
KNOWN_UNIT = CheckSpec("known_unit", "The response and offset settle the index's unit.", False)


class RegressionStep(IndexOfAreasStep[Settings]):
    checks: ClassVar[tuple[CheckSpec, ...]] = (CONVERGED, COMPLETE, *INDEX_CHECKS, KNOWN_UNIT)
    trusts_label = False  # Nobody states the unit of a frame's catch, so `unit` is then believed.

    @property
    def _needs_area(self) -> bool:
        return bool(self.settings.area) or self.settings.areas not in (None, "equal")

    def _area(self, results: "Results", rows: pl.DataFrame) -> str | None:
        """The column of areas. One that nothing asks for counts only if no record lacks it."""
        settings = self.settings
        area = settings.area or "area"
        if self._needs_area or area in settings.columns:
            return area
        if area in rows.columns and not rows[area].has_nulls():
            return area
        terms = (term for one in settings.formulas.values() for term in (*one.terms, *one.groups))
        if settings.areas is None and any(YEAR in term and len(term) > 1 for term in terms):
            results.warnings["whole_area"].append(
                "the formula lets the trend differ between levels, but the index is not weighted "
                'by area. Name the column of areas as area, or set areas = "equal".'
            )
        return None

    def add_setting_warnings(
        self, results: "Results", rows: pl.DataFrame, parts: Sequence["FittedPart"]
    ) -> None:
        chosen = [one.fit.formula for one in parts]
        results.warnings[SETTINGS_USED.name] += [
            *self.idle_settings(rows),
            *unused.idle_factors(self.settings),
            *unused.warnings_of_at(self.settings, rows, chosen),
        ]

    def unused_keys(self) -> dict[str, str]:
        return super().unused_keys() | unused.regression_keys(self.settings)

    def fit_of_parts(self, started: float, parts: Sequence["FittedPart"]) -> pl.DataFrame:
        fits = [one.fit.mixed for one in parts]
        return self.fit_row(
            started,
            converged=all(fit.converged for fit in fits),
            neg_log_lik=sum(fit.neg_log_lik for fit in fits),
            max_gradient=max(fit.max_gradient for fit in fits),
        )

    def _sizes(
        self, context: Context, results: "Results", rows: pl.DataFrame, area: str | None
    ) -> dict[str, float] | None:
        if area is None or (sizes := self.sizes(context, results, rows, area)) is None:
            return None
        if (sizes := sizes.select("area", "km2").unique())["area"].is_duplicated().any():
            raise ModelError("areas: a standardised index needs one size for an area in all years")
        return dict(sizes.rows())

    def _records(self, context: Context) -> tuple[str, list[str], pl.DataFrame]:
        """With the column of areas, and those in which a record must have a value."""
        settings = self.settings
        column = settings.area or "area"
        needed = [*settings.columns, *["gear"] * bool(settings.calibration)]
        needed += [column] * self._needs_area
        given = [name for name in needed if name != column or not self.areas_are_found]
        return column, needed, read_catches(context.reader(settings.source), given, [column])

    def verify(self, context: Context) -> None:
        from models.indices.parts import Observations
        from models.results import Results

        _, needed, records = self._records(context)
        rows = of_category(records, self.settings.category, self.settings.source)
        Observations(complete(Results(), rows, [YEAR, *needed]), self.settings, None)

    def compute(self, context: Context) -> Outcome:
        from assets.indices.index_units import rate_unit
        from models.indices.ordering import in_canonical_order
        from models.indices.parts import EFFICIENCY
        from models.indices.standardise import standardise
        from models.indices.tables import add_tables
        from models.results import Results

        settings, results, progress = self.settings, Results(), now_and_then(context.progress)
        column, needed, records = self._records(context)
        chosen = of_category(records, settings.category, settings.source)
        placed = self.placed(context, chosen, column)
        area = self._area(results, placed.rows)
        rows = complete(results, placed.rows, [YEAR, *needed])
        used = [*needed, area] if area else needed
        rows = in_canonical_order(rows, used, [*settings.label_columns, column])
        sizes = self._sizes(context, results, rows, area)
        if efficiencies := self.efficiencies(context, rows):
            rows = rows.with_columns(efficiencies.pop("").alias(EFFICIENCY))

        started = time.perf_counter()
        model = standardise(rows, settings, area, sizes, progress)
        _ = model.replicates  # They count in the fit's time.
        fit_row = self.fit_of_parts(started, model.parts)
        others = {
            name: model.refitted(rows.with_columns(values.alias(EFFICIENCY)))
            for name, values in efficiencies.items()
        }
        add_tables(results, model, others, settings.category or self.name, progress)
        shown = {"area": as_text(rows[area])} if area else {}
        maps = self.maps(
            rows,
            placed.cell_size,
            category=pl.lit(settings.category or self.name),
            rate=model.observations.y * np.exp(-model.parts[-1].part.whole.offset),
            **shown | results.residuals,
        )
        unit = rate_unit(settings, rows, self.trusts_label)
        results.warnings[KNOWN_UNIT.name] += unit.warnings
        self.add_setting_warnings(results, rows, model.parts)
        if self._needs_area and not any(grid.varies_by_area for grid in model.grids):
            results.warnings[SETTINGS_USED.name].append(
                f"the weights of areas change nothing: no term of the formula varies by {area}."
            )
        label = "relative" if settings.relative else unit.label
        return self.outcome(results, chosen[YEAR], label, fits=fit_row, **maps)


class GlmStep(RegressionStep[GlmSettings]):
    method, settings_class = "glm", GlmSettings
    about = "Catch rates, standardised by a generalised linear model."


class GlmmStep(RegressionStep[GlmmSettings]):
    method, settings_class = "glmm", GlmmSettings
    about = "Catch rates, standardised by a generalised linear mixed model."


def _area_warnings(tows: pl.DataFrame, km2: float) -> Iterator[str]:
    """Strata are about as large as the tows' convex hull; a narrow shelf is a small part of it."""
    import shapely

    from models.indices.spatial.projection import centred_projection, project

    if not {"lat", "lon360"} <= set(tows.columns):
        return
    lat, lon = tows.select("lat", "lon360").drop_nulls().unique().to_numpy().T
    if lat.size < _FEWEST_SITES:
        return
    hull = shapely.multipoints(project(centred_projection(lat, lon), lat, lon)).convex_hull
    if km2 > 20 * max(hull.area, hull.length**2 / 100) or km2 < hull.area / 200:
        yield (
            f"the strata add up to {km2:,.0f} km2, but the tows span about {hull.area:,.0f} km2, "
            "and the index is proportional to the strata's. Check the unit of areas."
        )


class SweptAreaStep(IndexOfAreasStep[SweptAreaSettings]):
    method, settings_class = "swept_area", SweptAreaSettings
    about = "A survey's stratified mean density, times its area."
    checks = (COMPLETE, *INDEX_CHECKS)

    def _yearly_sizes(
        self, context: Context, results: "Results", tows: pl.DataFrame
    ) -> pl.DataFrame:
        from models.results import listed

        sizes = self.sizes(context, results, tows, self._stratum)
        assert sizes is not None
        by_year = sizes.group_by(YEAR if YEAR in sizes.columns else pl.lit(0)).agg(pl.sum("km2"))
        km2 = float(by_year["km2"].to_numpy().max())
        require_possible_area(
            km2, "areas: the strata", "Give km2, or set their source's units.area."
        )
        results.warnings["whole_area"] += _area_warnings(tows, km2)
        if YEAR not in sizes.columns:
            return sizes.join(tows.select(YEAR).unique(), how="cross")
        towed = tows.select(YEAR, area=as_text(tows[self._stratum])).unique().sort(YEAR, "area")
        if unknown := towed.join(sizes, on=[YEAR, "area"], how="anti").rows():
            some = listed(f"{area} in {year}" for year, area in unknown)
            raise ModelError(f"areas has no size for {some}")
        return sizes

    @property
    def _stratum(self) -> str:
        return self.settings.area or "stratum"

    def _tows(self, context: Context, results: "Results") -> tuple[Any, ...]:
        """The source's rows, those in their strata, and those of them that have every value."""
        settings = self.settings
        needed = ["catch", "swept_area_km2", *["gear"] * bool(settings.calibration)]
        given = needed + [self._stratum] * (not self.areas_are_found)
        source = read_catches(context.reader(settings.source), given, [])
        placed = self.placed(context, source, self._stratum)
        return source, placed, complete(results, placed.rows, [YEAR, self._stratum, *needed])

    def verify(self, context: Context) -> None:
        from models.results import Results

        self._yearly_sizes(context, results := Results(), self._tows(context, results)[-1])

    def compute(self, context: Context) -> Outcome:
        from models.indices.swept_area import swept_area, with_total
        from models.results import Results

        settings, results, started = self.settings, Results(), time.perf_counter()
        source, placed, tows = self._tows(context, results)
        sizes, density = (
            self._yearly_sizes(context, results, tows),
            pl.col("catch") / pl.col("swept_area_km2"),
        )
        efficiencies = self.efficiencies(context, tows)
        rates = {name or "rate": density / values for name, values in efficiencies.items()}
        tows = tows.with_columns(**(rates or {"rate": density}), area=as_text(tows[self._stratum]))
        if "category" not in tows.columns or tows["category"].eq("all").all():
            tows = tows.with_columns(category=pl.lit(self.name))
        if settings.total:
            tows = with_total(tows, ["catch", *(rates or ["rate"])])
        swept_area(results, tows, sizes, settings, list(rates)[1:])
        drawn = {name: name for name in ("category", "area", "rate")} | results.residuals
        maps = self.maps(tows, placed.cell_size, **drawn)
        results.warnings[SETTINGS_USED.name] += self.idle_settings(tows)
        unit = tows["catch_unit"][0]
        return self.outcome(results, source[YEAR], unit, fits=self.fit_row(started), **maps)
