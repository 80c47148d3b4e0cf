"""Compares the prediction grid with the records, since the index extrapolates from them to it."""

from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy.spatial import Delaunay, KDTree, QhullError

from models.indices.formula import YEAR
from models.indices.spatial.domain import CATEGORY, Domain, density_columns, groups_on_grid
from models.indices.spatial.projection import centred_projection, project
from models.indices.variables import factor
from models.results import listed

_MUCH, _MANY_RECORDS = 0.1, 0.25  # shares of the area or the index; and of the records
_MARGIN = 0.05  # of a covariate's range, by which the grid may exceed it
_FEWEST = 30  # records, for a comparison of them with their cells
_MOST_SAMPLED = 5_000


def lattice_area(points: np.ndarray) -> float | None:
    """The area that each point stands for, if they fill a region. A lattice's has two triangles."""
    if len(points := np.unique(points, axis=0)) < 5:
        return None
    sample = points[:: -(-len(points) // _MOST_SAMPLED)]
    distances, neighbours = KDTree(points).query(sample, min(13, len(points)))
    nearest, fourth = np.median(distances[:, [1, 4]], axis=0)
    points = points[np.unique(neighbours)]
    try:
        corners = points[Delaunay(points).simplices]
    except QhullError:  # They are in one line.
        return float(nearest**2)
    sides = corners - np.roll(corners, 1, axis=1)
    within = np.linalg.norm(sides, axis=2).max(1) < 3 * fourth  # and not across a bay
    doubled = np.abs(np.linalg.det(sides[within, :2]))
    return float(max(np.median(doubled) if doubled.size else 0, nearest**2))


def area_warnings(cells: pl.DataFrame) -> Iterator[str]:
    places = cells.group_by("lat", "lon360").agg(pl.sum("km2"))
    lat, lon = places["lat"].to_numpy(), places["lon360"].to_numpy()
    spaced = lattice_area(project(centred_projection(lat, lon), lat, lon))
    stated = float(np.median(places["km2"]))
    if spaced and not 1 / 2.5 < stated / spaced < 2.5:
        yield (
            f"a cell of the grid has {stated:,.6g} km2, but their spacing suggests about "
            f"{spaced:,.3g} km2, and the index is proportional to it. Check the grid's units.area."
        )


class _Comparison:
    def __init__(self, domain: Domain, densities: pl.DataFrame) -> None:
        self.domain, self.grid = domain, domain.grid.with_columns(_amount=0.0)
        if densities.height:
            amounts = densities.group_by(YEAR, _cell=pl.col("cell").cast(pl.Int64)).agg(
                _amount=(pl.col("density") * pl.col("km2")).sum()
            )
            self.grid = domain.grid.join(
                amounts, on=[YEAR, "_cell"], how="left", maintain_order="left"
            )
        self.sites = domain.points[: domain.records.height]
        self.to_cell, self.nearest_cell = KDTree(domain.cell_points).query(self.sites)
        self.cell_width = np.sqrt(lattice_area(domain.cell_points) or np.inf)

    def _shares(self, chosen: pl.Series | np.ndarray) -> str | None:
        """Of these rows of the grid, in words, if they are much of the area or of the index."""
        some = self.grid.filter(chosen)
        area, index = (
            float(some[name].sum()) / (float(self.grid[name].sum()) or 1)
            for name in ("km2", "_amount")
        )
        if not (area > _MUCH or index > _MUCH):
            return None
        return f"{area:.0%} of the grid's area, with {index:.0%} of the index,"

    def positions(self) -> Iterator[str]:
        sites = np.unique(self.sites @ [1, 1j])
        tree = KDTree(sites := np.column_stack([sites.real, sites.imag]))
        apart = np.quantile(tree.query(sites, 2)[0][:, 1], 0.95) if len(sites) > 1 else 0
        extent = np.hypot(*np.ptp(np.quantile(sites, [0.01, 0.99], axis=0), axis=0))
        width = self.cell_width if np.isfinite(self.cell_width) else extent
        reach = max(3 * apart, extent / 10, width)
        far = tree.query(self.domain.cell_points)[0] > reach
        if shares := self._shares(np.tile(far, self.domain.years.size)):
            yield (
                f"{shares} is over {reach:,.0f} km from every record. Check the positions of the "
                "grid, or cut it to the area sampled."
            )
        if (off := np.mean(self.to_cell > max(1.5 * width, apart))) > _MANY_RECORDS:
            yield (
                f"{off:.0%} of the records are off the grid, so the index leaves out where they "
                "were taken. Check the positions of the grid."
            )

    def _beside_records(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """The values of the records that are on the grid, and of their cells in their years."""
        records, years = self.domain.records, self.domain.years
        sampled = records[YEAR].to_numpy()
        on = np.isin(sampled, years) & (self.to_cell < 1.5 * self.cell_width)
        rows = np.searchsorted(years, sampled[on]) * self.domain.cells.height
        rows += self.nearest_cell[on]
        return records[name].to_numpy()[on], self.grid[name].to_numpy()[rows]

    def covariate(self, name: str) -> Iterator[str]:
        low, high = np.quantile(self.domain.records[name], [0, 1])
        least, most = np.quantile(self.grid[name], [0, 1])
        margin, remedy = _MARGIN * (high - low), f"Check that {name} has one unit and sign in both."
        if shares := self._shares(~self.grid[name].is_between(low - margin, high + margin)):
            yield (
                f"{shares} is beyond the records' range of {name}: the grid runs from {least:.4g} "
                f"to {most:.4g}, and the records from {low:.4g} to {high:.4g}. {remedy}"
            )
            return
        own, cells = self._beside_records(name)
        if own.size < _FEWEST or not own.std() or not np.isfinite(self.cell_width):
            return
        # In another unit, the grid's values may yet lie within the records' range.
        shift = abs(cells.mean() - own.mean()) - 3 * (cells - own).std() / np.sqrt(own.size)
        opposed = cells.std() > 0 and np.corrcoef(own, cells)[0, 1] < -0.5
        if shift > 0.5 * own.std() or opposed:
            yield (
                f"the records' {name} is unlike that of their own cells: its mean is "
                f"{own.mean():.4g}, and theirs {cells.mean():.4g}"
                f"{', and one falls as the other rises' * bool(opposed)}. {remedy}"
            )

    def group(self, name: str) -> Iterator[str]:
        known, levels = factor(self.domain.records[name]).levels, factor(self.grid[name])
        unseen = ~np.isin(levels.levels, known)
        if shares := self._shares(unseen[levels.codes]):
            yield (
                f"{shares} has a {name} that no record has, and so an effect of zero: "
                f"{listed(np.array(levels.levels)[unseen])}. Check the grid's labels."
            )
        elif len(levels.levels) == 1 < len(known):
            yield (
                f"every cell has {name} {levels.levels[0]}, so the index has that level's effect. "
                f"For an effect of zero, list {name} under catchability."
            )

    def absent_group(self, name: str) -> Iterator[str]:
        """A level belongs to a place if the nearest record of another year mostly shares it."""
        records = self.domain.records
        codes, years = factor(records[name]).codes, factor(records[YEAR]).codes
        stride = -(-codes.size // (4 * _MOST_SAMPLED))
        odd, even = (np.flatnonzero(years % 2 == side)[::stride] for side in (1, 0))
        if min(odd.size, even.size) < _FEWEST:
            return
        same = np.mean(
            codes[even][KDTree(self.sites[even]).query(self.sites[odd])[1]] == codes[odd]
        )
        by_chance = np.sum((np.bincount(codes) / codes.size) ** 2)
        if same - by_chance > 0.5 * (1 - by_chance):
            yield (
                f"{name} goes with the place, but the grid lacks it, so its random effect is zero "
                "in the index. Give it to the grid; or, if it bears on the gear and not on the "
                "fish, list it under catchability."
            )


def grid_warnings(domain: Domain, densities: pl.DataFrame, supplied: bool) -> Iterator[str]:
    """A grid that is not `supplied` is made of the records' own cells, so it lies where they do."""
    compared, settings = _Comparison(domain, densities), domain.settings
    if supplied:
        yield from compared.positions()
    for name in density_columns(settings):
        is_number = domain.records[name].dtype.is_numeric() and name not in settings.factors
        if is_number and name not in getattr(settings, "yearly_columns", ()):
            yield from compared.covariate(name)
    on_grid = groups_on_grid(settings, domain.grid.columns)
    for name in settings.grouping_columns:
        if name in on_grid:
            yield from compared.group(name)
        elif name in settings.columns and name not in (YEAR, CATEGORY, *settings.catchability):
            yield from compared.absent_group(name)
