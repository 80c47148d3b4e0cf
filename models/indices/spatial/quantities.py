"""What the densities add up to: the index, by region too, the centre of gravity and the area.

    index = B = sum_c b_c,    centre = sum_c b_c x_c / B,    effective area = B^2 / sum_c b_c d_c

Cell c has the position x_c, the density d_c, and the biomass b_c = d_c times its area.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import polars as pl

from models.arrays import Float, Num
from models.indices.formula import YEAR
from models.indices.index import IndexSeries
from models.indices.spatial.domain import CATEGORY
from models.indices.spatial.model import Densities, SpatialModel
from models.indices.spatial.settings import TOTAL
from models.inference import delta
from models.inference.threads import one_thread

# The quantities are the index, these, and then each region's index.
DISTRIBUTION = ("east_km", "north_km", "lon360", "lat", "effective_area_km2")
FIRST_REGION = 1 + len(DISTRIBUTION)


@dataclass(frozen=True)
class _Sums:
    """The quantities of one series in one year."""

    plain: Float[np.ndarray, "quantity"]
    corrected: Float[np.ndarray, "quantity"]
    jacobians: list[Float[np.ndarray, "quantity _effect"]]  # by each part's effects


class _SeriesYear(NamedTuple):
    densities: list[Densities]  # of the categories that the series adds up
    multiplier: float  # one; or zero, if nothing was caught; or NaN, if it is not estimable
    note: str | None


@dataclass(frozen=True)
class Quantities:
    """The quantities of each category and of any total. They are NaN in a year with no estimate."""

    series: list[str]
    regions: list[str]
    plain: Float[np.ndarray, "series year quantity"]
    corrected: Float[np.ndarray, "series year quantity"]
    se: Float[np.ndarray, "series year quantity"]
    log_covariance: Float[np.ndarray, "series*year series*year"]  # of the index
    notes: list[list[str | None]]  # by series and year
    densities: pl.DataFrame

    def index(self, series: int, corrected: bool) -> IndexSeries:
        """Returns one series' index.

        The corrected index has the plain one's SE of the log, as in VAST and sdmTMB.
        """
        values = (self.corrected if corrected else self.plain)[series, :, 0]
        span = slice(series * values.size, (series + 1) * values.size)
        known = np.nan_to_num(values)
        return IndexSeries(values, self.log_covariance[span, span] * known * known[:, None])


def _sums(
    categories: list[Densities],
    km2: Num[np.ndarray, "cell"],
    positions: Float[np.ndarray, "cell 4"],
    in_region: Float[np.ndarray, "cell region"],
) -> _Sums:
    """Returns the quantities of these categories together, and their Jacobians.

    d quantity / d effect = sum_c (d quantity / d b_c) b_c (d log d_c / d effect)
    """
    density = sum(category.plain for category in categories)
    corrected = sum(category.corrected for category in categories)
    biomass = km2 * density
    total = max(biomass.sum(), 1e-150)
    crowding = max(biomass @ density, 1e-300)
    centre = biomass @ positions / total
    area = total**2 / crowding
    by_biomass = np.column_stack(
        [
            np.ones_like(km2),
            (positions - centre) / total,
            2 * area * (1 / total - density / crowding),
            in_region,
        ]
    )
    jacobians = []
    for part in range(len(categories[0].log_jacobians)):
        by_category = [
            (by_biomass.T * km2 * category.plain) @ category.log_jacobians[part]
            for category in categories
        ]
        jacobians.append(np.sum(by_category, axis=0))
    return _Sums(
        plain=np.concatenate([[total], centre, [area], biomass @ in_region]),
        corrected=np.concatenate([[km2 @ corrected], centre, [area], km2 * corrected @ in_region]),
        jacobians=jacobians,
    )


def _multiplier_and_note(
    model: SpatialModel, category: str, year: int, densities: Densities
) -> tuple[float, str | None]:
    records = model.domain.records
    rows = np.flatnonzero((records[YEAR] == year) & (records[CATEGORY] == category))
    first_fit = model.parts[0].fit  # It has all the records.
    if not rows.size:
        if densities.not_estimable:
            return np.nan, "not estimable: there was no sampling"
        return 1, "there was no sampling, so this is a prediction from other years"
    caught = first_fit.data.y[rows] > 0
    if not caught.any():
        if first_fit.unbounded[rows].all():
            return 0, "nothing was caught"
        if not densities.not_estimable:
            return 1, "nothing was caught, so this leans on other years"
    if densities.not_estimable:
        return np.nan, f"not estimable: {densities.not_estimable}"
    if caught.all() and first_fit.unbounded[rows].all():
        return 1, "there were no zeros, so an encounter is taken as certain"
    return 1, None


def _series_in_year(model: SpatialModel, year: int) -> Iterator[_SeriesYear]:
    """Yields each category, and then their total if there are several."""
    domain = model.domain
    categories = []
    for index, name in enumerate(domain.categories):
        densities = model.densities(index, year)
        multiplier, note = _multiplier_and_note(model, name, domain.years[year], densities)
        categories.append(_SeriesYear([densities], multiplier, note))
    yield from categories
    if len(categories) == 1:
        return
    not_estimable = [category for category in categories if np.isnan(category.multiplier)]
    counted = [category.densities[0] for category in categories if category.multiplier == 1]
    if not_estimable:
        yield not_estimable[0]
    elif not counted:  # Nothing of any category was caught.
        yield categories[0]
    else:
        note = next((category.note for category in categories if category.note), None)
        yield _SeriesYear(counted, 1, note)


def _region_indicators(
    regions: pl.Series | None, cell_count: int
) -> tuple[list[str], Float[np.ndarray, "cell region"]]:
    """Returns the regions' names, and a one wherever a cell is in a region."""
    if regions is None:
        return [], np.zeros((cell_count, 0))
    names = regions.drop_nulls().unique().sort().to_list()
    indicators = np.array([regions.eq_missing(name) for name in names], float)
    return names, indicators.reshape(len(names), cell_count).T


@one_thread
def quantities(
    model: SpatialModel, lon: Float[np.ndarray, "cell"], regions: pl.Series | None
) -> Quantities:
    """Returns every series' quantities in every year, with their errors by the delta method.

    `lon` is each cell's longitude, running east without a break, and `regions` is its region.
    """
    domain, cells = model.domain, model.domain.cells
    region_names, in_region = _region_indicators(regions, cells.height)
    positions = np.column_stack([domain.cell_points, lon, cells["lat"]])
    names = list(domain.categories)
    if len(names) > 1:
        names.append(TOTAL)
    shape = len(names), domain.years.size, FIRST_REGION + len(region_names)
    plain, corrected, variances = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    fits = [fitted.fit.mixed for fitted in model.parts]
    log_jacobians = [np.zeros((*shape[:2], fit.effects.size)) for fit in fits]  # of the index
    notes: list[list[str | None]] = [[] for _ in names]
    frames = []
    for year in range(domain.years.size):
        km2 = domain.grid.filter(year=domain.years[year])["km2"].to_numpy()
        for series, (densities, multiplier, note) in enumerate(_series_in_year(model, year)):
            sums = _sums(densities, km2, positions, in_region)
            multipliers = np.full(shape[2], multiplier, float)
            if multiplier == 0:  # With no fish, there is no distribution.
                multipliers[1:FIRST_REGION] = np.nan
            plain[series, year] = multipliers * sums.plain
            corrected[series, year] = multipliers * sums.corrected
            notes[series].append(note)
            if multiplier != 1:
                continue
            for part, jacobian in enumerate(sums.jacobians):
                variances[series, year] += delta.variances(jacobian, fits[part].covariance)
                log_jacobians[part][series, year] = jacobian[0] / sums.plain[0]
            if series < len(domain.categories):
                columns = {
                    CATEGORY: names[series],
                    YEAR: int(domain.years[year]),
                    "km2": km2,
                    "density": densities[0].plain,
                    "corrected": densities[0].corrected,
                }
                frames.append(pl.DataFrame(columns).with_row_index("cell"))
    log_covariance = sum(
        delta.covariance(jacobian.reshape(-1, fit.effects.size), fit.covariance)
        for fit, jacobian in zip(fits, log_jacobians, strict=True)
    )
    return Quantities(
        series=names,
        regions=region_names,
        plain=plain,
        corrected=corrected,
        se=np.where(np.isfinite(plain), np.sqrt(variances), np.nan),
        log_covariance=np.asarray(log_covariance),
        notes=notes,
        densities=pl.concat(frames) if frames else pl.DataFrame(),
    )
