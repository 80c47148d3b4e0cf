"""The records, and every row that is to be predicted, in one frame so that they share terms."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import polars as pl
from scipy.spatial import KDTree

from models.base import ModelError
from models.indices import expressions
from models.indices.formula import KNOT, YEAR, Formula, Term
from models.indices.parts import Observations, Part
from models.indices.spatial.mesh import Mesh, make_mesh
from models.indices.spatial.projection import centred_projection, project
from models.indices.spatial.regression import SpatialRegression
from models.indices.spatial.settings import PLACES, SpatialSettings
from models.indices.variables import Factor, Variable, factor, value_at, variable

CATEGORY, CURVE_POINTS = "category", 40


def time_steps(sampled: pl.Series, settings: SpatialSettings) -> np.ndarray:
    years = sampled.unique().sort().to_numpy()
    return years if settings.time_steps == "surveyed" else np.arange(years[0], years[-1] + 1)


def density_columns(settings: SpatialSettings) -> list[str]:
    """Those of the fixed terms that the grid must have."""
    others = settings.selection.alternatives.values() if settings.selection else ()
    names = [name for one in settings.formulas.values() for term in one.terms for name in term]
    names += [name for some in others for name in some]
    used = [column for name in names for column in expressions.columns_in(name)]
    used += [column for some in settings.components.values() for column in some]
    known = (YEAR, CATEGORY, *settings.catchability)
    return [name for name in dict.fromkeys(used) if name in settings.columns and name not in known]


def groups_on_grid(settings: SpatialSettings, grid_columns: Collection[str]) -> list[str]:
    """The columns of random intercepts that the grid has, and that bear on the fish."""
    known = (YEAR, CATEGORY, *settings.catchability)
    return [
        name
        for name in settings.grouping_columns
        if name in grid_columns and name in settings.columns and name not in known
    ]


def _components(rows: pl.DataFrame, learnt: int, name: str, inputs: list[str]) -> pl.DataFrame:
    """Of the records' correlations. Each has a variance of one, and a first loading above zero."""
    if not all(rows[column].dtype.is_numeric() for column in inputs):
        raise ModelError(f"components.{name}: its columns must be numbers")
    values = np.column_stack([rows[column].cast(pl.Float64) for column in inputs])
    values = (values - values[:learnt].mean(0)) / values[:learnt].std(0, ddof=1).clip(1e-300)
    variances, loadings = np.linalg.eigh(np.cov(values[:learnt].T))
    if variances[0] < 1e-10:
        raise ModelError(f"components.{name}: one column is constant, or follows from the others")
    scores = values @ (loadings * np.where(loadings[0] < 0, -1, 1) / np.sqrt(variances))[:, ::-1]
    return pl.DataFrame(
        scores, [f"{name}{place + 1}" for place in range(len(inputs))], orient="row"
    )


@dataclass(frozen=True)
class Domain:
    """`grid` has the same cells, in the same order, for each of the years that it covers."""

    records: pl.DataFrame
    grid: pl.DataFrame  # year, lat, lon360, km2 and the density columns
    settings: SpatialSettings
    categories: list[str]
    supplied_mesh: Mesh | None = None
    steps: np.ndarray | None = None  # if they are not to follow from these records
    unit_factor: float = 1.0  # from the response's unit to the index's

    @cached_property
    def time_steps(self) -> np.ndarray:
        return time_steps(self.records[YEAR], self.settings) if self.steps is None else self.steps

    @cached_property
    def years(self) -> np.ndarray:
        return self.grid[YEAR].unique().sort().to_numpy()

    @cached_property
    def cells(self) -> pl.DataFrame:
        return self.grid.filter(year=self.years[0])

    @cached_property
    def grid_columns(self) -> list[str]:
        """Those of the formula whose values come from the grid."""
        groups = groups_on_grid(self.settings, self.grid.columns)
        return list(dict.fromkeys([*density_columns(self.settings), *groups]))

    def counts_in_index(self, group: Term) -> bool:
        """A random intercept does if the year, the cell and `at` settle its level."""
        settled = {YEAR, CATEGORY, *PLACES, *self.grid_columns, *self.settings.at}
        return all(set(expressions.columns_in(name)) <= settled for name in group)

    @cached_property
    def projection(self) -> str | None:
        if self.settings.projection or self.settings.coordinates:
            return self.settings.projection
        return centred_projection(self.cells["lat"].to_numpy(), self.cells["lon360"].to_numpy())

    @cached_property
    def points(self) -> np.ndarray:
        """Of the records and then the cells, in km."""
        columns = self.settings.coordinates or ["lat", "lon360"]
        given = np.vstack([rows.select(columns).to_numpy() for rows in (self.records, self.cells)])
        if self.settings.coordinates:
            if given.dtype.kind not in "fi":
                raise ModelError("coordinates must name columns of numbers, in km")
            return given.astype(float)
        return project(self.projection or "", *given.T)

    @property
    def cell_points(self) -> np.ndarray:
        return self.points[self.records.height :]

    @cached_property
    def mesh(self) -> Mesh:
        wanted, sampled = self.settings.mesh, self.points[: self.records.height]
        sites = self.cell_points if wanted.placement == "uniform" else sampled
        return self.supplied_mesh or make_mesh(sites, self.points, wanted.knots, self.settings.seed)

    @cached_property
    def usual(self) -> pl.DataFrame:
        """One record: each column at its mean or commonest level, or as under `at`."""

        def value(name: str) -> pl.Expr:
            column = pl.col(name)
            if name in self.settings.at and name != YEAR:
                return pl.lit(value_at(self.records[name], self.settings.at[name])).alias(name)
            if name in self._covariates:
                return column.mean()
            # Of levels that tie, the first record's: the first label would hang on their names.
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
            n for n in settings.columns if n not in factors and self.records[n].dtype.is_numeric()
        ]

    @cached_property
    def curves(self) -> pl.DataFrame:
        """Rows along each covariate, with all else as usual. Each starts with the usual row."""
        shown = [*density_columns(self.settings), *self.settings.catchability]
        frames = [self.usual.clear().with_columns(_along=pl.lit(None, pl.String))]
        for name in (name for name in shown if name in self._covariates):
            low, high = np.quantile(self.records[name], [0.005, 0.995])
            values = np.linspace(low, high, CURVE_POINTS)
            along = pl.DataFrame({name: [self.usual[name][0], *values], "_along": name})
            frames.append(along.join(self.usual.drop(name), how="cross", maintain_order="left"))
        return self._for_each_category(pl.concat(frames, how="diagonal_relaxed"))

    def _for_each_category(self, rows: pl.DataFrame) -> pl.DataFrame:
        return pl.concat(rows.with_columns(category=pl.lit(name)) for name in self.categories)

    @cached_property
    def _stacked(self) -> tuple[pl.DataFrame, np.ndarray]:
        """The records, the grid by category and year, the curves, and a row for each time step.

        With each row's place among the points.
        """
        given = [YEAR, *self.grid_columns]
        for name in given:
            if self.grid[name].dtype.is_numeric() != self.records[name].dtype.is_numeric():
                raise ModelError(
                    f"{name} is a number in one of the records and the grid, but not both"
                )
        grid = self.grid.select(given).join(
            self.usual.drop(given), how="cross", maintain_order="left"
        )
        steps = pl.DataFrame({YEAR: self.time_steps})
        steps = self._for_each_category(steps.join(self.usual.drop(YEAR), how="cross"))
        records = self.records.select(
            *self.usual.columns, *[CATEGORY] * (CATEGORY not in self.usual)
        )
        frames = records, self._for_each_category(grid), self.curves.drop("_along"), steps
        rows, count = pl.concat(frames, how="diagonal_relaxed"), self.records.height
        position = np.full(rows.height, count)
        position[:count] = np.arange(count)
        position[count : count + frames[1].height] += np.resize(
            np.arange(self.cells.height), frames[1].height
        )
        places = (self.points[position] - self.cell_points.mean(0)) / 1000
        places[count + frames[1].height :] = 0
        rows = rows.with_columns(**dict(zip(PLACES, places.T, strict=True)))
        for name, inputs in self.settings.components.items():
            rows = rows.with_columns(*_components(rows, count, name, inputs))
        return rows, position

    def grid_rows(self, category: int, year: int) -> np.ndarray:
        """Their places in the stacked rows."""
        start = self.records.height + (category * self.years.size + year) * self.cells.height
        return start + np.arange(self.cells.height)

    @property
    def curve_rows(self) -> np.ndarray:
        return self.grid_rows(len(self.categories), 0)[0] + np.arange(self.curves.height)

    def _variable(self, name: str) -> Variable:
        return variable(name, self._stacked[0], self.settings.factors, {}, self.records.height)

    def part(self, name: str, formula: Formula) -> Part:
        (rows, position), count = self._stacked, self.records.height
        plain = Observations(self.records, self.settings, None, self.settings.at).part(
            name, replace(formula, terms=(), groups=())
        )
        family, y = plain.whole.family, plain.whole.y
        if family != "bernoulli":
            y = self.settings.response_scale * (np.exp(y) if plain.whole.is_gaussian else y)
        variables = {one: self._variable(one) for one in (YEAR, *formula.variables)}
        variables[CATEGORY] = factor(rows[CATEGORY])
        knots = [str(number) for number in range(len(self.mesh.vertices))]
        variables[KNOT] = Factor(KDTree(self.mesh.vertices).query(self.points)[1][position], knots)
        whole = SpatialRegression(
            "mean_lognormal" if plain.whole.is_gaussian else family,
            np.pad(y, (0, rows.height - count)),
            np.pad(plain.whole.offset, (0, rows.height - count)),
            formula=formula,
            variables=variables,
            by=(CATEGORY,) * (len(self.categories) > 1),
            mesh=self.mesh,
            settings=self.settings.fields_of(name),
            located=self.mesh.weights(self.points, "records and cells"),
            position=position,
        )
        return replace(plain, whole=whole)
