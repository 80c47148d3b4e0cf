"""What the densities add up to: the index, by region too, the centre of gravity and the area."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from models.indices.formula import YEAR
from models.indices.index import Series
from models.indices.spatial.domain import CATEGORY
from models.indices.spatial.model import Densities, SpatialModel
from models.indices.spatial.settings import TOTAL
from models.inference import delta
from models.inference.threads import one_thread

DISTRIBUTION = ("east_km", "north_km", "lon360", "lat", "effective_area_km2")


@dataclass(frozen=True)
class Sums:
    """Of one series in one year: the index, the DISTRIBUTION, and then each region's index."""

    values: np.ndarray
    corrected: np.ndarray
    slopes: list[np.ndarray]  # by each part's effects


@dataclass(frozen=True)
class Quantities:
    """Arrays are [series, year, quantity], and NaN where the year has no estimate."""

    series: list[str]
    regions: list[str]
    plain: np.ndarray
    corrected: np.ndarray
    se: np.ndarray
    log_covariance: np.ndarray  # of the index, over series and years
    notes: list[list[str | None]]
    densities: pl.DataFrame

    def index(self, place: int, corrected: bool) -> Series:
        """The corrected index has the plain one's SE of the log, as in VAST and sdmTMB."""
        values = (self.corrected if corrected else self.plain)[place, :, 0]
        own, known = slice(place * values.size, (place + 1) * values.size), np.nan_to_num(values)
        return Series(values, self.log_covariance[own, own] * known * known[:, None])


def _sums(some: list[Densities], km2: np.ndarray, places: np.ndarray, regions: np.ndarray) -> Sums:
    density, corrected = sum(one.plain for one in some), sum(one.corrected for one in some)
    mass = km2 * density
    total, crowding = max(mass.sum(), 1e-150), max(mass @ density, 1e-300)
    centre, area = mass @ places / total, total**2 / crowding
    by_mass = np.column_stack(
        [
            np.ones_like(km2),
            (places - centre) / total,
            2 * area * (1 / total - density / crowding),
            regions,
        ]
    )
    slopes = [
        np.sum([(by_mass.T * km2 * one.plain) @ one.slopes[part] for one in some], axis=0)
        for part in range(len(some[0].slopes))
    ]
    values = np.concatenate([[total], centre, [area], mass @ regions])
    adjusted = np.concatenate([[km2 @ corrected], centre, [area], km2 * corrected @ regions])
    return Sums(values, adjusted, slopes)


def _state(
    model: SpatialModel, category: str, year: int, found: Densities
) -> tuple[float, str | None]:
    """What multiplies the year's values (one, zero or NaN), and its note."""
    records = model.domain.records
    rows = np.flatnonzero((records[YEAR] == year) & (records[CATEGORY] == category))
    first = model.parts[0]
    if not rows.size:
        if found.obstacle:
            return np.nan, "not estimable: there was no sampling"
        return 1, "there was no sampling, so this is a prediction from other years"
    caught = first.fit.data.y[rows] > 0
    if not caught.any():
        if first.fit.unbounded[rows].all():
            return 0, "nothing was caught"
        if not found.obstacle:
            return 1, "nothing was caught, so this leans on other years"
    if found.obstacle:
        return np.nan, f"not estimable: {found.obstacle}"
    if caught.all() and first.fit.unbounded[rows].all():
        return 1, "there were no zeros, so an encounter is taken as certain"
    return 1, None


def _by_year(model: SpatialModel, year: int) -> Iterator[tuple[list[Densities], float, str | None]]:
    """Each category, and then any total."""
    domain, each = model.domain, []
    for place, category in enumerate(domain.categories):
        found = model.densities(place, year)
        each.append(([found], *_state(model, category, domain.years[year], found)))
    yield from each
    if len(each) > 1:
        lost = next((note for _, factor, note in each if np.isnan(factor)), None)
        counted = [some[0] for some, factor, _ in each if factor == 1]
        factor = np.nan if lost else float(bool(counted))
        yield counted or each[0][0], factor, lost or next((note for *_, note in each if note), None)


@one_thread
def quantities(model: SpatialModel, lon: np.ndarray, regions: pl.Series | None) -> Quantities:
    """`lon` is each cell's longitude, running east without a break."""
    domain, cells = model.domain, model.domain.cells
    names = [] if regions is None else regions.drop_nulls().unique().sort().to_list()
    inside = np.array([regions.eq_missing(name) for name in names if regions is not None], float)
    inside = inside.reshape(len(names), cells.height).T
    places = np.column_stack([domain.cell_points, lon, cells["lat"]])
    series = domain.categories + [TOTAL] * (len(domain.categories) > 1)
    shape = len(series), domain.years.size, 1 + len(DISTRIBUTION) + len(names)
    plain, corrected, variances = np.zeros(shape), np.zeros(shape), np.zeros(shape)
    slopes = [np.zeros((*shape[:2], one.fit.mixed.effects.size)) for one in model.parts]
    notes: list[list[str | None]] = [[] for _ in series]
    maps: list[dict[str, Any]] = []
    for year in range(shape[1]):
        km2 = domain.grid.filter(year=domain.years[year])["km2"].to_numpy()
        for place, (some, factor, note) in enumerate(_by_year(model, year)):
            sums, scale = _sums(some, km2, places, inside), np.full(shape[2], factor, float)
            scale[1 : 1 + len(DISTRIBUTION)] = factor or np.nan
            plain[place, year], corrected[place, year] = scale * sums.values, scale * sums.corrected
            notes[place].append(note)
            if factor != 1:
                continue
            for one, rows, own in zip(model.parts, sums.slopes, slopes, strict=True):
                variances[place, year] += delta.variances(rows, one.fit.mixed.covariance)
                own[place, year] = rows[0] / sums.values[0]
            if place < len(domain.categories):
                about = {CATEGORY: series[place], YEAR: int(domain.years[year]), "km2": km2}
                maps.append(about | {"density": some[0].plain, "corrected": some[0].corrected})
    covariance = sum(
        delta.covariance(own.reshape(-1, own.shape[2]), one.fit.mixed.covariance)
        for one, own in zip(model.parts, slopes, strict=True)
    )
    frames = [pl.DataFrame(one).with_row_index("cell") for one in maps]
    densities = pl.concat(frames) if frames else pl.DataFrame()
    se = np.sqrt(variances) + 0 * plain
    return Quantities(series, names, plain, corrected, se, np.asarray(covariance), notes, densities)
