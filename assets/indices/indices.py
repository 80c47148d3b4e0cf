"""Indices by GLM, by GLMM and by swept area."""

import time
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, ClassVar, TypeVar

import numpy as np
import polars as pl

from assets.indices.area_index import (
    ESTIMATE,
    INDEX_CHECKS,
    AreaIndexStep,
    StratifiedRecords,
    require_possible_area,
)
from assets.indices.catches import COMPLETE, CONVERGED, complete_records, of_category, read_catches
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


class RegressionStep(AreaIndexStep[Settings]):
    """An index from a fitted regression."""

    checks: ClassVar[tuple[CheckSpec, ...]] = (CONVERGED, COMPLETE, *INDEX_CHECKS, KNOWN_UNIT)
    trusts_label = False  # Nobody states the unit of a frame's catch, so `unit` is then believed.

    @property
    def _needs_area(self) -> bool:
        return bool(self.settings.area) or self.settings.areas not in (None, "equal")

    def _area(self, results: "Results", rows: pl.DataFrame) -> str | None:
        """Returns the column of areas. If no setting names it, it counts only if it is complete."""
        settings = self.settings
        area = settings.area or "area"
        if self._needs_area or area in settings.columns:
            return area
        if area in rows.columns and not rows[area].has_nulls():
            return area
        terms = (
            term
            for formula in settings.formulas.values()
            for term in (*formula.terms, *formula.groups)
        )
        if settings.areas is None and any(YEAR in term and len(term) > 1 for term in terms):
            results.warnings["whole_area"].append(
                "the formula lets the trend differ between levels, but the index is not weighted "
                'by area. Name the column of areas as area, or set areas = "equal".'
            )
        return None

    def add_setting_warnings(
        self, results: "Results", rows: pl.DataFrame, parts: Sequence["FittedPart"]
    ) -> None:
        """Adds a warning for each setting that changes nothing, given these records and fits."""
        chosen = [fitted.fit.formula for fitted in parts]
        results.warnings[SETTINGS_USED.name] += [
            *self.unused_setting_warnings(rows),
            *unused.unused_factors(self.settings),
            *unused.at_warnings(self.settings, rows, chosen),
        ]

    def unused_keys(self) -> dict[str, str]:
        return super().unused_keys() | unused.regression_keys(self.settings)

    def fit_of_parts(self, started: float, parts: Sequence["FittedPart"]) -> pl.DataFrame:
        """Returns the row of `fits` for all the parts together."""
        fits = [fitted.fit.mixed for fitted in parts]
        return self.fit_row(
            started,
            converged=all(fit.converged for fit in fits),
            neg_log_lik=sum(fit.neg_log_lik for fit in fits),
            max_gradient=max(fit.max_gradient for fit in fits),
        )

    def _sizes(
        self, context: Context, results: "Results", rows: pl.DataFrame, area: str | None
    ) -> dict[str, float] | None:
        """Returns the km2 of each area, or None if all weigh the same."""
        sizes = None if area is None else self.sizes(context, results, rows, area)
        if sizes is None:
            return None
        sizes = sizes.select("area", "km2").unique()
        if sizes["area"].is_duplicated().any():
            raise ModelError("areas: a standardised index needs one size for an area in all years")
        return dict(sizes.rows())

    def _records(self, context: Context) -> tuple[str, list[str], pl.DataFrame]:
        """Returns the column of areas, those in which a record needs a value, and the records."""
        settings = self.settings
        column = settings.area or "area"
        needed = list(settings.columns)
        if settings.calibration:
            needed.append("gear")
        if self._needs_area:
            needed.append(column)
        from_source = [name for name in needed if name != column or not self.has_derived_strata]
        return column, needed, read_catches(context.reader(settings.source), from_source, [column])

    def verify(self, context: Context) -> None:
        from models.indices.parts import Observations
        from models.results import Results

        _, needed, records = self._records(context)
        rows = of_category(records, self.settings.category, self.settings.source)
        Observations(complete_records(Results(), rows, [YEAR, *needed]), self.settings, None)

    def compute(self, context: Context) -> Outcome:
        from assets.indices.index_units import rate_unit
        from models.indices.ordering import in_canonical_order
        from models.indices.parts import EFFICIENCY
        from models.indices.standardise import standardise
        from models.indices.tables import add_tables
        from models.results import Results

        settings = self.settings
        results = Results()
        progress = now_and_then(context.progress)
        column, needed, records = self._records(context)
        chosen = of_category(records, settings.category, settings.source)
        stratified = self.in_strata(context, chosen, column)
        area = self._area(results, stratified.rows)
        rows = complete_records(results, stratified.rows, [YEAR, *needed])
        used = [*needed, area] if area else needed
        rows = in_canonical_order(rows, used, [*settings.label_columns, column])
        sizes = self._sizes(context, results, rows, area)
        if efficiencies := self.efficiencies(context, rows):
            rows = rows.with_columns(efficiencies.pop(ESTIMATE).alias(EFFICIENCY))

        started = time.perf_counter()
        model = standardise(rows, settings, area, sizes, progress)
        _ = model.replicates  # They count in the fit's time.
        fit_row = self.fit_of_parts(started, model.parts)
        variants = {
            name: model.refitted(rows.with_columns(values.alias(EFFICIENCY)))
            for name, values in efficiencies.items()
        }
        add_tables(results, model, variants, settings.category or self.name, progress)
        shown = {"area": as_text(rows[area])} if area else {}
        maps = self.maps(
            rows,
            stratified.cell_size,
            category=pl.lit(settings.category or self.name),
            rate=model.observations.y * np.exp(-model.parts[-1].part.all_rows.offset),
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
    method = "glm"
    settings_class = GlmSettings
    about = "Catch rates, standardised by a generalised linear model."


class GlmmStep(RegressionStep[GlmmSettings]):
    method = "glmm"
    settings_class = GlmmSettings
    about = "Catch rates, standardised by a generalised linear mixed model."


def _area_warnings(tows: pl.DataFrame, km2: float) -> Iterator[str]:
    """Yields a warning if the strata's area is far from that of the tows' convex hull.

    They are usually about as large, but a narrow shelf is a small part of its hull.
    """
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


class SweptAreaStep(AreaIndexStep[SweptAreaSettings]):
    method = "swept_area"
    settings_class = SweptAreaSettings
    about = "A survey's stratified mean density, times its area."
    checks = (COMPLETE, *INDEX_CHECKS)

    def _yearly_sizes(
        self, context: Context, results: "Results", tows: pl.DataFrame
    ) -> pl.DataFrame:
        """Returns the km2 of each stratum in each year."""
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
            names = listed(f"{area} in {year}" for year, area in unknown)
            raise ModelError(f"areas has no size for {names}")
        return sizes

    @property
    def _stratum(self) -> str:
        return self.settings.area or "stratum"

    def _tows(
        self, context: Context, results: "Results"
    ) -> tuple[pl.DataFrame, StratifiedRecords, pl.DataFrame]:
        """Returns the source's rows, those in their strata, and those that have every value."""
        settings = self.settings
        needed = ["catch", "swept_area_km2"]
        if settings.calibration:
            needed.append("gear")
        from_source = needed if self.has_derived_strata else [*needed, self._stratum]
        source = read_catches(context.reader(settings.source), from_source, [])
        stratified = self.in_strata(context, source, self._stratum)
        tows = complete_records(results, stratified.rows, [YEAR, self._stratum, *needed])
        return source, stratified, tows

    def verify(self, context: Context) -> None:
        from models.results import Results

        results = Results()
        _, _, tows = self._tows(context, results)
        self._yearly_sizes(context, results, tows)

    def compute(self, context: Context) -> Outcome:
        from models.indices.swept_area import swept_area, with_total
        from models.results import Results

        settings = self.settings
        results = Results()
        started = time.perf_counter()
        source, stratified, tows = self._tows(context, results)
        sizes = self._yearly_sizes(context, results, tows)
        density = pl.col("catch") / pl.col("swept_area_km2")
        efficiencies = self.efficiencies(context, tows)
        rate = density / efficiencies.pop(ESTIMATE) if efficiencies else density
        variants = {name: density / values for name, values in efficiencies.items()}
        tows = tows.with_columns(rate=rate, **variants, area=as_text(tows[self._stratum]))
        if "category" not in tows.columns or tows["category"].eq("all").all():
            tows = tows.with_columns(category=pl.lit(self.name))
        if settings.total:
            tows = with_total(tows, ["catch", "rate", *variants])
        swept_area(results, tows, sizes, settings, list(variants))
        drawn = {name: name for name in ("category", "area", "rate")} | results.residuals
        maps = self.maps(tows, stratified.cell_size, **drawn)
        results.warnings[SETTINGS_USED.name] += self.unused_setting_warnings(tows)
        unit = tows["catch_unit"][0]
        return self.outcome(results, source[YEAR], unit, fits=self.fit_row(started), **maps)
