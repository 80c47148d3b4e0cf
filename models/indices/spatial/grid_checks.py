"""Compares the prediction grid with the records, since the index extrapolates from them to it."""

import math
from collections.abc import Iterator

import numpy as np
import polars as pl
from scipy.spatial import Delaunay, KDTree, QhullError

from models.arrays import Bool, Float, Num
from models.indices.formula import YEAR
from models.indices.spatial.domain import CATEGORY, Domain, density_columns, groups_on_grid
from models.indices.spatial.projection import centred_projection, project
from models.indices.variables import factor
from models.results import listed

_LARGE_SHARE = 0.1  # of the area or of the index
_MANY_RECORDS = 0.25  # as a share of them
_MARGIN = 0.05  # of a covariate's range, by which the grid may exceed it
_FEWEST = 30  # records, for a comparison of them with their cells
_MOST_SAMPLED = 5_000


def lattice_area(points: Float[np.ndarray, "point 2"]) -> float | None:
    """Returns the area that each point stands for if they fill a region, or None if they are few.

    In a lattice that is the area of two triangles of the Delaunay triangulation.
    """
    points = np.unique(points, axis=0)
    if len(points) < 5:
        return None
    sample = points[:: math.ceil(len(points) / _MOST_SAMPLED)]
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
    """Yields a warning if the cells' stated area is far from what their spacing implies."""
    positions = cells.group_by("lat", "lon360").agg(pl.sum("km2"))
    lat, lon = positions["lat"].to_numpy(), positions["lon360"].to_numpy()
    implied = lattice_area(project(centred_projection(lat, lon), lat, lon))
    stated = float(np.median(positions["km2"]))
    if implied and not 1 / 2.5 < stated / implied < 2.5:
        yield (
            f"a cell of the grid has {stated:,.6g} km2, but their spacing suggests about "
            f"{implied:,.3g} km2, and the index is proportional to it. Check the grid's units.area."
        )


class _Comparison:
    """Each public method yields the warnings of one check of the grid against the records."""

    def __init__(self, domain: Domain, densities: pl.DataFrame) -> None:
        self.domain = domain
        self.grid = domain.grid.with_columns(_amount=0.0)  # with each row's part of the index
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

    def _shares(self, chosen: Bool[np.ndarray, "grid_row"]) -> str | None:
        """Returns these rows' shares of the area and of the index in words, if either is large."""
        rows = self.grid.filter(chosen)
        area, index = (
            float(rows[name].sum()) / (float(self.grid[name].sum()) or 1)
            for name in ("km2", "_amount")
        )
        if not (area > _LARGE_SHARE or index > _LARGE_SHARE):
            return None
        return f"{area:.0%} of the grid's area, with {index:.0%} of the index,"

    def positions(self) -> Iterator[str]:
        """Yields warnings if the grid reaches far from the records, or many of them are off it."""
        distinct = np.unique(self.sites @ [1, 1j])  # Complex numbers sort faster than rows do.
        sites = np.column_stack([distinct.real, distinct.imag])
        tree = KDTree(sites)
        site_spacing = np.quantile(tree.query(sites, 2)[0][:, 1], 0.95) if len(sites) > 1 else 0
        extent = np.hypot(*np.ptp(np.quantile(sites, [0.01, 0.99], axis=0), axis=0))
        width = self.cell_width if np.isfinite(self.cell_width) else extent
        reach = max(3 * site_spacing, extent / 10, width)
        far = tree.query(self.domain.cell_points)[0] > reach
        if shares := self._shares(np.tile(far, self.domain.years.size)):
            yield (
                f"{shares} is over {reach:,.0f} km from every record. Check the positions of the "
                "grid, or cut it to the area sampled."
            )
        share_off_grid = np.mean(self.to_cell > max(1.5 * width, site_spacing))
        if share_off_grid > _MANY_RECORDS:
            yield (
                f"{share_off_grid:.0%} of the records are off the grid, so the index leaves out "
                "where they were taken. Check the positions of the grid."
            )

    def _paired_values(
        self, name: str
    ) -> tuple[Num[np.ndarray, "record"], Num[np.ndarray, "record"]]:
        """Returns the values of the records on the grid, and of their cells in their years."""
        records, years = self.domain.records, self.domain.years
        sampled = records[YEAR].to_numpy()
        is_on_grid = np.isin(sampled, years) & (self.to_cell < 1.5 * self.cell_width)
        rows = np.searchsorted(years, sampled[is_on_grid]) * self.domain.cells.height
        rows += self.nearest_cell[is_on_grid]
        return records[name].to_numpy()[is_on_grid], self.grid[name].to_numpy()[rows]

    def covariate(self, name: str) -> Iterator[str]:
        """Yields a warning if the grid's values are beyond the records' range, or unlike theirs."""
        low, high = np.quantile(self.domain.records[name], [0, 1])
        least, most = np.quantile(self.grid[name], [0, 1])
        margin = _MARGIN * (high - low)
        remedy = f"Check that {name} has one unit and sign in both."
        is_within = self.grid[name].is_between(low - margin, high + margin).to_numpy()
        if shares := self._shares(~is_within):
            yield (
                f"{shares} is beyond the records' range of {name}: the grid runs from {least:.4g} "
                f"to {most:.4g}, and the records from {low:.4g} to {high:.4g}. {remedy}"
            )
            return
        of_records, cells = self._paired_values(name)
        if of_records.size < _FEWEST or not of_records.std() or not np.isfinite(self.cell_width):
            return
        # In another unit, the grid's values may yet lie within the records' range.
        shift = abs(cells.mean() - of_records.mean()) - 3 * (cells - of_records).std() / np.sqrt(
            of_records.size
        )
        are_opposed = cells.std() > 0 and np.corrcoef(of_records, cells)[0, 1] < -0.5
        if shift > 0.5 * of_records.std() or are_opposed:
            direction = ", and one falls as the other rises" if are_opposed else ""
            yield (
                f"the records' {name} is unlike that of their own cells: its mean is "
                f"{of_records.mean():.4g}, and theirs {cells.mean():.4g}{direction}. {remedy}"
            )

    def group(self, name: str) -> Iterator[str]:
        """Yields a warning if the grid's levels of a random intercept are new, or only one."""
        known = factor(self.domain.records[name]).levels
        levels = factor(self.grid[name])
        unseen = ~np.isin(levels.levels, known)
        if shares := self._shares(unseen[levels.codes]):
            yield (
                f"{shares} has a {name} that no record has, and so an effect of zero: "
                f"{listed(np.array(levels.levels)[unseen])}. Check the grid's labels."
            )
        elif len(levels.levels) == 1 and len(known) > 1:
            yield (
                f"every cell has {name} {levels.levels[0]}, so the index has that level's effect. "
                f"For an effect of zero, list {name} under catchability."
            )

    def absent_group(self, name: str) -> Iterator[str]:
        """Yields a warning if a random intercept that the grid lacks goes with the location.

        It does if the nearest record of another year mostly has the same level.
        """
        records = self.domain.records
        codes, years = factor(records[name]).codes, factor(records[YEAR]).codes
        stride = math.ceil(codes.size / (4 * _MOST_SAMPLED))
        odd, even = (np.flatnonzero(years % 2 == side)[::stride] for side in (1, 0))
        if min(odd.size, even.size) < _FEWEST:
            return
        _, nearest = KDTree(self.sites[even]).query(self.sites[odd])
        agreement = np.mean(codes[even][nearest] == codes[odd])
        by_chance = np.sum((np.bincount(codes) / codes.size) ** 2)
        if agreement - by_chance > 0.5 * (1 - by_chance):
            yield (
                f"{name} goes with the place, but the grid lacks it, so its random effect is zero "
                "in the index. Give it to the grid; or, if it bears on the gear and not on the "
                "fish, list it under catchability."
            )


def grid_warnings(domain: Domain, densities: pl.DataFrame, supplied: bool) -> Iterator[str]:
    """Yields a warning for each way in which the grid does not suit the records.

    A grid that is not `supplied` is made of the records' own cells, so it lies where they do.
    """
    comparison = _Comparison(domain, densities)
    settings = domain.settings
    if supplied:
        yield from comparison.positions()
    for name in density_columns(settings):
        is_number = domain.records[name].dtype.is_numeric() and name not in settings.factors
        if is_number and name not in getattr(settings, "yearly_columns", ()):
            yield from comparison.covariate(name)
    on_grid = groups_on_grid(settings, domain.grid.columns)
    for name in settings.grouping_columns:
        if name in on_grid:
            yield from comparison.group(name)
        elif name in settings.columns and name not in (YEAR, CATEGORY, *settings.catchability):
            yield from comparison.absent_group(name)
