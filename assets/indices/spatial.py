"""Spatio-temporal indices."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import polars as pl

from assets.indices import extrapolation
from assets.indices.area_index import ESTIMATE, require_possible_area
from assets.indices.catches import complete_records, of_category, read_catches
from assets.indices.indices import KNOWN_UNIT, RegressionStep
from assets.indices.spatial_settings import SpatialBlockSettings
from assets.sources.areas import PREDICTION_GRID
from assets.sources.records import column_files, column_inputs
from assets.step import CheckSpec, Context, Input, Outcome, Step
from ingest import formulas
from ingest.geography import maps
from ingest.progress import now_and_then
from ingest.sources.meshes import read_mesh
from ingest.tables.sheet import as_text
from models.base import ModelError
from models.indices.formula import YEAR
from models.indices.spatial.settings import TOTAL
from models.management.settings import Rule

if TYPE_CHECKING:
    from assets.indices.index_units import IndexUnit
    from models.indices.spatial.domain import Domain
    from models.indices.spatial.quantities import Quantities
    from models.results import Results

SPATIAL_INDEX = "spatio-temporal index"
_GRID_SUITS = CheckSpec("grid_suits_records", "The grid is where, and as, the records are.", False)


class SpatialStep(RegressionStep[SpatialBlockSettings]):
    method = "spatiotemporal"
    settings_class = SpatialBlockSettings
    about = "An index from a spatio-temporal model, with Matern fields on a mesh."
    provides = ("index", SPATIAL_INDEX)
    checks = (*RegressionStep.checks, _GRID_SUITS)

    def link(self, steps: Mapping[str, Step[Any]], rules: Mapping[str, Rule]) -> None:
        super().link(steps, rules)
        self._seasonal = [name for name, step in steps.items() if step.method == "season_mean"]
        grid = steps.get(self.settings.grid or "")
        self._grid_cell: float | None = self.cell_size
        if grid:
            cell = getattr(grid.settings, "cell", None)
            self._grid_cell = cell.size if cell else None

    def inputs(self) -> list[Input]:
        settings = self.settings
        inputs = super().inputs()
        if settings.grid:
            inputs.append(Input("grid", PREDICTION_GRID, settings.grid))
        inputs += column_inputs("grid_columns", settings.grid_columns)
        inputs += column_inputs("yearly_columns", settings.yearly_columns)
        distinct = {(needed.address, needed.role): needed for needed in inputs}
        return list(distinct.values())

    def file_patterns(self) -> list[str]:
        mesh = filter(None, (self.settings.mesh.vertices, self.settings.mesh.triangles))
        return [*mesh, *column_files(self.settings.grid_columns)]

    def recipe(self, with_defaults: bool) -> dict[str, Any]:
        return super().recipe(with_defaults) | {"order": list(self.settings.grid_columns)}

    def unused_keys(self) -> dict[str, str]:
        return super().unused_keys() | self.settings.unused_keys()

    def _categories(self, rows: pl.DataFrame) -> pl.DataFrame:
        settings = self.settings
        if settings.categories:
            return pl.concat(
                of_category(rows, name, settings.source) for name in settings.categories
            )
        chosen = of_category(rows, settings.category, settings.source)
        return chosen.with_columns(category=pl.lit(settings.category or self.name))

    def _grid(self, context: Context, results: "Results", records: pl.DataFrame) -> pl.DataFrame:
        """Returns the grid by year, with the formula's columns and each cell's region."""
        from models.indices.spatial.domain import density_columns, groups_on_grid, time_steps

        settings = self.settings
        if settings.grid:
            cells = context.reader(settings.grid).clean_rows()
        else:
            cells = extrapolation.fished_cells(records, self.cell_size)
        grid = extrapolation.by_year(
            cells, time_steps(records[YEAR], settings), settings.grid or ""
        )
        specs = {**settings.yearly_columns, **settings.grid_columns}
        grid = extrapolation.with_derived_columns(
            context, grid, specs, self._grid_cell, self._seasonal
        )
        groups = groups_on_grid(settings, grid.columns)
        needed = [*density_columns(settings), *groups, *(settings.coordinates or ())]
        grid = extrapolation.with_all_values(results, grid, needed)
        # A reader takes a vessel or stratum as text, and the same heading in a grid as a number.
        labels = [name for name in settings.label_columns if name in needed]
        as_read = (name for name in dict.fromkeys(labels) if records[name].dtype == pl.String)
        grid = grid.with_columns(as_text(grid[name]) for name in as_read)
        if settings.area and settings.area not in grid.columns:
            raise ModelError(f"area: the grid has no column {settings.area}")
        region = settings.area or "stratum"
        regions = as_text(grid[region]) if region in grid.columns else pl.lit(None, pl.String)
        return grid.with_columns(_region=regions)

    def _domain(
        self, context: Context, results: "Results", records: pl.DataFrame
    ) -> tuple["Domain", "IndexUnit"]:
        from assets.indices.index_units import spatial_unit
        from models.indices.spatial.domain import Domain
        from models.indices.spatial.mesh import Mesh

        settings = self.settings
        files = context.files_by_pattern
        mesh = None
        if settings.mesh.vertices and settings.mesh.triangles:
            mesh = Mesh(*read_mesh(files[settings.mesh.vertices], files[settings.mesh.triangles]))
        grid = self._grid(context, results, records)
        unit = spatial_unit(settings, settings.aggregate, records, self.trusts_label)
        if unit.summed and not settings.relative:
            km2 = grid.group_by(YEAR).agg(pl.sum("km2"))["km2"].to_numpy().max()
            require_possible_area(km2, f"the cells of {settings.grid}", "Set its units.area.")
        domain = Domain(
            records=records,
            grid=grid,
            settings=settings,
            categories=records["category"].unique().sort().to_list(),
            supplied_mesh=mesh,
            unit_factor=unit.factor,
        )
        return domain, unit

    def _other_domains(
        self, domain: "Domain", efficiencies: Mapping[str, pl.Series]
    ) -> Iterator[tuple[str, "Domain"]]:
        """Yields the name and the domain of each variant of the index that needs another fit."""
        from models.indices.parts import EFFICIENCY

        settings, records = self.settings, domain.records
        same_mesh = replace(domain, supplied_mesh=domain.mesh, steps=domain.time_steps)
        for name, values in efficiencies.items():
            yield name, replace(same_mesh, records=records.with_columns(values.alias(EFFICIENCY)))
        for knots in settings.sensitivity.knots:
            other = settings.model_copy(
                update={"mesh": settings.mesh.model_copy(update={"knots": knots})}
            )
            yield f"knots_{knots}", replace(domain, settings=other, supplied_mesh=None)
        for name, rule in sorted(settings.sensitivity.without.items()):
            where = f"sensitivity.without.{name}"
            left_out = formulas.condition(where, rule, records).fill_null(False)
            if left_out.all() or not left_out.any():
                raise ModelError(f"{where} must be true of some records, but not of all")
            yield f"without_{name}", replace(same_mesh, records=records.filter(~left_out))

    def _densities(
        self, domain: "Domain", estimates: "Quantities", map_cells: pl.DataFrame
    ) -> pl.DataFrame:
        """Returns the densities by cell. A cell made from the records is as confidential."""
        cells = domain.cells.select("lat", "lon", "lon360", cell="_cell", area="_region")
        shown = (
            map_cells.filter(pl.col(YEAR).is_null(), ~pl.col("hidden"))
            .select("lat", "lon360")
            .unique()
        )
        cells = cells.join(shown.with_columns(hidden=False), on=["lat", "lon360"], how="left")
        hidden = pl.lit(False) if self.settings.grid else pl.col("hidden").fill_null(True)
        cells = cells.with_columns(hidden=hidden, cell_size=pl.lit(self._grid_cell, pl.Float64))
        return estimates.densities.cast({"cell": pl.Int64}).join(
            cells, on="cell", maintain_order="left"
        )

    def _located_records(
        self, context: Context, results: "Results"
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        """Returns the records of the categories, and those of them that have every value."""
        from models.indices.ordering import in_canonical_order

        settings = self.settings
        needed = [*settings.columns, "lat", "lon360", *(settings.coordinates or ())]
        if settings.calibration:
            needed.append("gear")
        rules = settings.sensitivity.without.values()
        in_rules = [column for rule in rules for column in formulas.columns_named(rule)]
        from_source = [name for name in needed if name not in settings.yearly_columns]
        source = read_catches(context.reader(settings.source), from_source, in_rules)
        chosen = extrapolation.with_derived_columns(
            context, self._categories(source), settings.yearly_columns, cell_size=None, seasonal=()
        )
        records = complete_records(results, chosen, [YEAR, *needed])
        return chosen, in_canonical_order(records, [*needed, "category"], settings.label_columns)

    def _add_grid_warnings(
        self, results: "Results", domain: "Domain", estimates: "Quantities", unit: "IndexUnit"
    ) -> None:
        from models.indices.spatial.grid_checks import area_warnings, grid_warnings

        settings, warnings = self.settings, results.warnings
        warnings[KNOWN_UNIT.name] += unit.warnings
        warnings[_GRID_SUITS.name] += grid_warnings(
            domain, estimates.densities, bool(settings.grid)
        )
        if unit.summed and settings.grid and not settings.relative:
            warnings[_GRID_SUITS.name] += area_warnings(domain.cells)
        if unit.summed and not (settings.grid or settings.cell_size):
            warnings["whole_area"].append(
                f"with no grid, the index is summed over every {self.cell_size:g}-degree cell with "
                f"a record: {domain.cells['km2'].sum():,.0f} km2, land included. Its scale is then "
                "too high for a stock on a shelf. Give a grid, or a smaller cell_size."
            )

    def verify(self, context: Context) -> None:
        from models.results import Results

        results = Results()
        _, records = self._located_records(context, results)
        self._domain(context, results, records)

    def compute(self, context: Context) -> Outcome:
        from models.indices.parts import EFFICIENCY
        from models.indices.spatial.model import SpatialModel, fit_spatial
        from models.indices.spatial.quantities import quantities
        from models.indices.spatial.tables import add_tables, nominal_rates
        from models.results import Results

        settings = self.settings
        results = Results()
        progress = now_and_then(context.progress)
        chosen, records = self._located_records(context, results)
        if efficiencies := self.efficiencies(context, records):
            records = records.with_columns(efficiencies.pop(ESTIMATE).alias(EFFICIENCY))
        domain, unit = self._domain(context, results, records)
        lon = maps.unbroken(domain.cells["lon360"].to_numpy())
        pending = list(self._other_domains(domain, efficiencies))

        started = time.perf_counter()
        model = fit_spatial(domain, progress)
        estimates = quantities(model, lon, domain.cells["_region"])
        fit_row = self.fit_of_parts(started, model.parts)

        def variant(name: str, other: "Domain") -> "Quantities":
            refit: SpatialModel = model.refitted(other, lambda text: progress(f"{name}: {text}"))
            if not all(fitted.fit.mixed.converged for fitted in refit.parts):
                raise ModelError("it did not converge")
            return quantities(refit, lon, None)

        variants = {}
        while pending:  # Each domain is let go once it is fitted, as it caches large arrays.
            name, other = pending.pop(0)
            try:
                variants[name] = variant(name, other)
            except ModelError as error:
                results.warnings["well_determined"].append(f"there is no variant {name}: {error}")
        self._add_grid_warnings(results, domain, estimates, unit)
        self.add_setting_warnings(results, records, model.parts)
        km2 = np.array(
            [domain.cells.filter(_region=name)["km2"].sum() for name in estimates.regions]
        )
        add_tables(results, model, estimates, variants, None if unit.summed else km2, progress)
        shown = self.maps(
            records,
            self.cell_size,
            category="category",
            rate=nominal_rates(model),
            **results.residuals,
        )
        if estimates.densities.height:
            results.add("densities", self._densities(domain, estimates, shown["map_cells"]))
        if without_grid := np.setdiff1d(domain.time_steps, domain.years).tolist():
            note = "not estimable: the grid has no values"
            series = [*domain.categories, TOTAL] if settings.total else domain.categories
            for name in series:
                results.add("indices", pl.DataFrame({YEAR: without_grid}), category=name, note=note)
        label = "relative" if settings.relative else unit.label
        return self.outcome(results, chosen[YEAR], label, fits=fit_row, **shown)
