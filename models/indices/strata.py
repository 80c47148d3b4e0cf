"""Area strata from the data: by k-medoids, or by binary recursive partitioning."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.spatial.distance import cdist

from models.base import ModelError, Progress
from models.indices import medoids
from models.indices.parts import Observations
from models.indices.regression import Fit
from models.indices.settings import MedoidSettings, ModelChoice, PartitionSettings
from models.indices.variables import Factor
from models.inference.threads import one_thread

MOST_CELLS = 10_000


@dataclass(frozen=True)
class GriddedRecords:
    records: pl.DataFrame
    cell: np.ndarray  # of each record
    lat: np.ndarray  # of each cell's centre
    lon: np.ndarray  # likewise, running east without a break
    size: float


class Strata(NamedTuple):
    labels: np.ndarray  # of each cell, from 0
    trace: list[dict[str, Any]]


class _Scorer:
    """The model's AIC by maximum likelihood, with some strata as its area."""

    def __init__(self, data: GriddedRecords, model: ModelChoice) -> None:
        self._observations, self._cell = Observations(data.records, model, "area"), data.cell
        self._formulas, self._like = model.formulas, dict[str, Fit]()

    def __call__(self, labels: np.ndarray) -> dict[str, Any]:
        count = int(labels.max()) + 1
        self._observations.set_areas(Factor(labels[self._cell], list(map(str, range(count)))))
        row = {"strata": count, "chosen": False}
        try:
            fits = {
                name: self._observations.part(name, formula).data.fit(like=self._like.get(name))
                for name, formula in self._formulas.items()
            }
            if not all(fit.mixed.converged for fit in fits.values()):
                raise ModelError("it did not converge")
        except ModelError as error:
            return row | {"aic": np.inf, "failure": str(error)}
        self._like = fits if count > 1 else {}
        return row | {
            "log_lik": sum(fit.log_lik for fit in fits.values()),
            "aic": sum(fit.criterion("aic") for fit in fits.values()),
        }


def _require_a_fit(trace: list[dict[str, Any]]) -> None:
    if all(row.get("failure") for row in trace):
        raise ModelError(f"the formula could not be fitted: {trace[-1]['failure']}")


@one_thread
def by_medoids(
    data: GriddedRecords, rates: np.ndarray, settings: MedoidSettings, progress: Progress
) -> Strata:
    """`rates` is each record's. The count is as set; else by AIC; else by the silhouette."""
    cells, most = data.lat.size, max(settings.max_strata, settings.k or 0)
    if not (settings.k or 2) < cells <= MOST_CELLS:
        raise ModelError(
            f"the records are in {cells:,} cells; there must be more than strata, and at most "
            f"{MOST_CELLS:,}. Change cell_size."
        )
    means = np.bincount(data.cell, rates) / np.bincount(data.cell)
    points = np.column_stack([data.lon, data.lat, means])
    spread = np.where(np.ptp(points, axis=0) > 0, points.std(0, ddof=1), 1)
    points = points / spread * [settings.weight, settings.weight, 1]
    distances, score = cdist(points, points), settings.model and _Scorer(data, settings.model)
    found = []
    for count in range(2, min(most, cells - 1) + 1):
        progress(f"clustering {cells:,} cells into {count} strata")
        labels, objective = medoids.cluster(distances, count)
        row = score(labels) if score else {"strata": count, "chosen": False}
        row |= {"objective": objective, "silhouette": medoids.silhouette(distances, labels)}
        found.append((labels, row))
    _require_a_fit(trace := [row for _, row in found])
    ranked = sorted(found, key=lambda one: one[1].get("aic", -one[1]["silhouette"]))
    labels, row = found[settings.k - 2] if settings.k else ranked[0]
    row["chosen"] = True
    return Strata(labels, trace)


def _splits(
    data: GriddedRecords, labels: np.ndarray, fewest: int
) -> Iterator[tuple[str, np.ndarray]]:
    """Each way to cut one stratum along a cell's edge. Its north or east is the new stratum."""
    records = np.bincount(data.cell)
    for stratum in range(labels.max() + 1):
        inside = labels == stratum
        for axis, centres in (("lon", data.lon), ("lat", data.lat)):
            for centre in np.unique(centres[inside])[1:]:
                beyond = inside & (centres >= centre)
                if min(records[beyond].sum(), records[inside & ~beyond].sum()) >= fewest:
                    edge = round((centre - data.size / 2 + 180) % 360 - 180, 9)
                    cut = f"S{stratum + 1} at {axis} {edge:g}"
                    yield cut, np.where(beyond, labels.max() + 1, labels)


@one_thread
def by_partition(data: GriddedRecords, settings: PartitionSettings, progress: Progress) -> Strata:
    """Ichinokawa and Brodziak (2010): the best cut each time, while AIC falls."""
    assert settings.model
    score, labels = _Scorer(data, settings.model), np.zeros(data.lat.size, int)
    trace = [current := score(labels)]
    for count in range(2, settings.max_strata + 1):
        best, splits = (current, labels), list(_splits(data, labels, settings.min_records))
        for place, (cut, tried) in enumerate(splits, 1):
            progress(f"seeking stratum {count}: cut {place} of {len(splits)}")
            trace.append(row := score(tried) | {"cut": cut})
            best = (row, tried) if row["aic"] < best[0]["aic"] - 1e-6 else best
        if best[0] is current:
            break
        current["chosen"], (current, labels) = True, best
    current["chosen"] = True
    _require_a_fit(trace)
    return Strata(labels, trace)
