"""The records, and every row that is to be predicted, in one frame so that they share terms."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from models.arrays import Float, Int
from models.base import ModelError
from models.indices import expressions
from models.indices.formula import KNOT, YEAR, Formula, Term
from models.indices.parts import Observations, Part
from models.indices.spatial.mesh import Mesh, make_mesh
from models.indices.spatial.projection import centred_projection, project
from models.indices.spatial.regression import SpatialRegression
from models.indices.spatial.settings import POSITION_COLUMNS, SpatialSettings
from models.indices.variables import Factor, Variable, factor, value_at, variable

CATEGORY = "category"
CURVE_POINTS = 40


def time_steps(sampled: pl.Series, settings: SpatialSettings) -> Int[np.ndarray, "step"]:
    """Returns the years that the model has: those sampled, or all from the first to the last."""
    years = sampled.unique().sort().to_numpy()
    return years if settings.time_steps == "surveyed" else np.arange(years[0], years[-1] + 1)


def density_columns(settings: SpatialSettings) -> list[str]:
    """Returns the columns of the fixed terms that the grid must have."""
    terms = [term for formula in settings.formulas.values() for term in formula.terms]
    variables = [name for term in terms for name in term] + settings.alternative_variables
    used = [column for name in variables for column in expressions.columns_in(name)]
    used += [column for inputs in settings.components.values() for column in inputs]
    known = (YEAR, CATEGORY, *settings.catchability)
    return [name for name in dict.fromkeys(used) if name in settings.columns and name not in known]


def groups_on_grid(settings: SpatialSettings, grid_columns: Collection[str]) -> list[str]:
    """Returns the columns of random intercepts that the grid has, and that affect density."""
    known = (YEAR, CATEGORY, *settings.catchability)
    return [
        name
        for name in settings.grouping_columns
        if name in grid_columns and name in settings.columns and name not in known
    ]


def _principal_components(
    rows: pl.DataFrame, record_count: int, name: str, inputs: list[str]
) -> pl.DataFrame:
    """Returns each row's scores on the principal components of the records' correlations.

    Each component has a variance of one, and a first loading above zero.
    """
    if not all(rows[column].dtype.is_numeric() for column in inputs):
        raise ModelError(f"components.{name}: its columns must be numbers")
    values = np.column_stack([rows[column].cast(pl.Float64) for column in inputs])
    of_records = values[:record_count]
    values = (values - of_records.mean(0)) / of_records.std(0, ddof=1).clip(1e-300)
    variances, loadings = np.linalg.eigh(np.cov(values[:record_count].T))  # from the smallest
    if variances[0] < 1e-10:
        raise ModelError(f"components.{name}: one column is constant, or follows from the others")
    signs = np.where(loadings[0] < 0, -1, 1)
    scores = values @ (loadings * signs / np.sqrt(variances))[:, ::-1]
    names = [f"{name}{index + 1}" for index in range(len(inputs))]
    return pl.DataFrame(scores, names, orient="row")


@dataclass(frozen=True)
class Domain:
    """The records, the prediction grid and the mesh of a spatio-temporal model.

    `grid` has the same cells, in the same order, for each of the years that it covers.
    """

    records: pl.DataFrame
    grid: pl.DataFrame  # year, lat, lon360, km2 and the density columns
    settings: SpatialSettings
    categories: list[str]
    supplied_mesh: Mesh | None = None
    steps: Int[np.ndarray, "step"] | None = None  # if they are not to follow from these records
    unit_factor: float = 1.0  # from the response's unit to the index's

    @cached_property
    def time_steps(self) -> Int[np.ndarray, "step"]:
        """The years that the model has."""
        return time_steps(self.records[YEAR], self.settings) if self.steps is None else self.steps

    @cached_property
    def years(self) -> Int[np.ndarray, "year"]:
        """The years that the grid covers."""
        return self.grid[YEAR].unique().sort().to_numpy()

    @cached_property
    def cells(self) -> pl.DataFrame:
        """The grid in its first year."""
        return self.grid.filter(year=self.years[0])

    @cached_property
    def grid_columns(self) -> list[str]:
        """The columns of the formula whose values come from the grid."""
        groups = groups_on_grid(self.settings, self.grid.columns)
        return list(dict.fromkeys([*density_columns(self.settings), *groups]))

    def counts_in_index(self, group: Term) -> bool:
        """Returns whether the year, the cell and `at` determine a random intercept's level."""
        determined = {YEAR, CATEGORY, *POSITION_COLUMNS, *self.grid_columns, *self.settings.at}
        return all(set(expressions.columns_in(name)) <= determined for name in group)

    @cached_property
    def projection(self) -> str | None:
        """The map projection: as set, or centred on the grid unless coordinates are given in km."""
        if self.settings.projection or self.settings.coordinates:
            return self.settings.projection
        return centred_projection(self.cells["lat"].to_numpy(), self.cells["lon360"].to_numpy())

    @cached_property
    def points(self) -> Float[np.ndarray, "point 2"]:
        """The positions of the records and then of the cells, in km."""
        columns = self.settings.coordinates or ["lat", "lon360"]
        coordinates = np.vstack(
            [rows.select(columns).to_numpy() for rows in (self.records, self.cells)]
        )
        if self.settings.coordinates:
            if coordinates.dtype.kind not in "fi":
                raise ModelError("coordinates must name columns of numbers, in km")
            return coordinates.astype(float)
        return project(self.projection or "", *coordinates.T)

    @property
    def cell_points(self) -> Float[np.ndarray, "cell 2"]:
        """The positions of the cells, in km."""
        return self.points[self.records.height :]

    @cached_property
    def mesh(self) -> Mesh:
        """The mesh that was supplied, or one with knots among the records or the cells."""
        if self.supplied_mesh:
            return self.supplied_mesh
        is_uniform = self.settings.mesh.placement == "uniform"
        sites = self.cell_points if is_uniform else self.points[: self.records.height]
        return make_mesh(sites, self.points, self.settings.mesh.knots, self.settings.seed)

    @cached_property
    def reference_record(self) -> pl.DataFrame:
        """One record: each column at its mean or commonest level, or as under `at`."""

        def value(name: str) -> pl.Expr:
            column = pl.col(name)
            if name in self.settings.at and name != YEAR:
                return pl.lit(value_at(self.records[name], self.settings.at[name])).alias(name)
            if name in self._covariates:
                return column.mean()
            # Of levels that tie, the first record's: the first label would depend on their names.
            return column.filter(column.is_in(column.mode().implode())).first()

        return self.records.select(
            value(name) for name in dict.fromkeys([YEAR, *self.settings.columns])
        )

    @cached_property
    def _covariates(self) -> list[str]:
        """Columns that are only ever used as numbers."""
        settings = self.settings
        factors = {*expressions.CALENDAR, *settings.label_columns}
        return [
            name
            for name in settings.columns
            if name not in factors and self.records[name].dtype.is_numeric()
        ]

    @cached_property
    def curves(self) -> pl.DataFrame:
        """The rows of the response curves: the reference record, then points along a covariate."""
        shown = [*density_columns(self.settings), *self.settings.catchability]
        frames = [self.reference_record.clear().with_columns(_along=pl.lit(None, pl.String))]
        for name in (name for name in shown if name in self._covariates):
            low, high = np.quantile(self.records[name], [0.005, 0.995])
            values = np.linspace(low, high, CURVE_POINTS)
            along = pl.DataFrame({name: [self.reference_record[name][0], *values], "_along": name})
            frames.append(
                along.join(self.reference_record.drop(name), how="cross", maintain_order="left")
            )
        return self._for_each_category(pl.concat(frames, how="diagonal_relaxed"))

    def _for_each_category(self, rows: pl.DataFrame) -> pl.DataFrame:
        return pl.concat(rows.with_columns(category=pl.lit(name)) for name in self.categories)

    @cached_property
    def _stacked(self) -> tuple[pl.DataFrame, Int[np.ndarray, "row"]]:
        """All rows in one frame, and the index of each among `points`.

        They are the records, the grid by category and year, the curves, and a row for each time
        step, which gives the year all its levels.
        """
        from_grid = [YEAR, *self.grid_columns]
        for name in from_grid:
            if self.grid[name].dtype.is_numeric() != self.records[name].dtype.is_numeric():
                raise ModelError(
                    f"{name} is a number in one of the records and the grid, but not both"
                )
        reference = self.reference_record
        record_columns = list(dict.fromkeys([*reference.columns, CATEGORY]))
        grid = self.grid.select(from_grid).join(
            reference.drop(from_grid), how="cross", maintain_order="left"
        )
        grid = self._for_each_category(grid)
        steps = pl.DataFrame({YEAR: self.time_steps}).join(reference.drop(YEAR), how="cross")
        frames = [
            self.records.select(record_columns),
            grid,
            self.curves.drop("_along"),
            self._for_each_category(steps),
        ]
        rows = pl.concat(frames, how="diagonal_relaxed")

        record_count = self.records.height
        grid_end = record_count + grid.height
        point_index = np.full(rows.height, record_count)  # Rows after the grid take its first cell.
        point_index[:record_count] = np.arange(record_count)
        point_index[record_count:grid_end] += np.resize(np.arange(self.cells.height), grid.height)
        # In thousands of km from the middle of the grid, which is where the curves are drawn.
        positions = (self.points[point_index] - self.cell_points.mean(0)) / 1000
        positions[grid_end:] = 0
        rows = rows.with_columns(**dict(zip(POSITION_COLUMNS, positions.T, strict=True)))
        for name, inputs in self.settings.components.items():
            rows = rows.with_columns(*_principal_components(rows, record_count, name, inputs))
        return rows, point_index

    def grid_rows(self, category: int, year: int) -> Int[np.ndarray, "cell"]:
        """Returns the indices among the stacked rows of the cells of one category in one year."""
        start = self.records.height + (category * self.years.size + year) * self.cells.height
        return start + np.arange(self.cells.height)

    @property
    def curve_rows(self) -> Int[np.ndarray, "curve_row"]:
        """The indices of `curves` among the stacked rows."""
        return self.grid_rows(len(self.categories), 0)[0] + np.arange(self.curves.height)

    def _variable(self, name: str) -> Variable:
        return variable(name, self._stacked[0], self.settings.factors, {}, self.records.height)

    def part(self, name: str, formula: Formula) -> Part:
        """Returns a part whose variables cover all the stacked rows, so as to predict them."""
        rows, point_index = self._stacked
        observations = Observations(self.records, self.settings, None, self.settings.at)
        of_records = observations.part(name, replace(formula, terms=(), groups=()))
        family, y = of_records.all_rows.family, of_records.all_rows.y
        if of_records.all_rows.is_gaussian:
            family, y = "mean_lognormal", np.exp(y)
        if family != "bernoulli":
            y = self.settings.response_scale * y
        variables = {key: self._variable(key) for key in (YEAR, *formula.variables)}
        variables[CATEGORY] = factor(rows[CATEGORY])
        _, nearest_knot = KDTree(self.mesh.vertices).query(self.points)
        knots = [str(number) for number in range(len(self.mesh.vertices))]
        variables[KNOT] = Factor(nearest_knot[point_index], knots)
        padding = (0, rows.height - self.records.height)
        regression = SpatialRegression(
            family=family,
            y=np.pad(y, padding),
            offset=np.pad(of_records.all_rows.offset, padding),
            formula=formula,
            variables=variables,
            by=(CATEGORY,) if len(self.categories) > 1 else (),
            mesh=self.mesh,
            settings=self.settings.fields_of(name),
            vertex_weights=self.mesh.weights(self.points, "records and cells"),
            point_index=point_index,
        )
        return replace(of_records, all_rows=regression)
