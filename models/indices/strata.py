"""Area strata from the data: by k-medoids, or by binary recursive partitioning."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from scipy.spatial.distance import cdist

from models.arrays import Float, Int, Num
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
    """Records, and the cells of latitude and longitude that they are in."""

    records: pl.DataFrame
    cell: Num[np.ndarray, "record"]  # the index of each one's cell
    lat: Float[np.ndarray, "cell"]  # of its centre
    lon: Float[np.ndarray, "cell"]  # likewise, running east without a break
    size: float  # of a cell, in degrees


class Strata(NamedTuple):
    labels: Int[np.ndarray, "cell"]  # the stratum, from 0
    trace: list[dict[str, Any]]  # a row for each stratification that was tried


class _Scorer:
    """Scores strata by the AIC of a maximum-likelihood fit that has them as its area."""

    def __init__(self, data: GriddedRecords, model: ModelChoice) -> None:
        self._observations = Observations(data.records, model, "area")
        self._cell = data.cell
        self._formulas = model.formulas
        self._last_fits: dict[str, Fit] = {}

    def __call__(self, labels: Int[np.ndarray, "cell"]) -> dict[str, Any]:
        """Returns these strata's row of the trace. If the fit fails, its AIC is infinite."""
        count = int(labels.max()) + 1
        self._observations.set_areas(Factor(labels[self._cell], list(map(str, range(count)))))
        row = {"strata": count, "chosen": False}
        try:
            fits = {}
            for name, formula in self._formulas.items():
                part = self._observations.part(name, formula)
                fits[name] = part.data.fit(warm_start=self._last_fits.get(name))
            if not all(fit.mixed.converged for fit in fits.values()):
                raise ModelError("it did not converge")
        except ModelError as error:
            return row | {"aic": np.inf, "failure": str(error)}
        self._last_fits = fits if count > 1 else {}
        return row | {
            "log_lik": sum(fit.log_lik for fit in fits.values()),
            "aic": sum(fit.criterion("aic") for fit in fits.values()),
        }


def _require_a_fit(trace: list[dict[str, Any]]) -> None:
    if all(row.get("failure") for row in trace):
        raise ModelError(f"the formula could not be fitted: {trace[-1]['failure']}")


@one_thread
def by_medoids(
    data: GriddedRecords,
    rates: Num[np.ndarray, "record"],
    settings: MedoidSettings,
    progress: Progress,
) -> Strata:
    """Returns strata of cells that are alike in position and in mean catch rate.

    Their number is `k` if that is set. Otherwise it has the lowest AIC or, with no formula, the
    widest silhouette.
    """
    cell_count = data.lat.size
    if not (settings.k or 2) < cell_count <= MOST_CELLS:
        raise ModelError(
            f"the records are in {cell_count:,} cells; there must be more than strata, and at most "
            f"{MOST_CELLS:,}. Change cell_size."
        )
    means = np.bincount(data.cell, rates) / np.bincount(data.cell)
    points = np.column_stack([data.lon, data.lat, means])
    sds = np.where(np.ptp(points, axis=0) > 0, points.std(0, ddof=1), 1)
    points = points / sds * [settings.weight, settings.weight, 1]
    distances = cdist(points, points)
    score = _Scorer(data, settings.model) if settings.model else None
    most_strata = min(max(settings.max_strata, settings.k or 0), cell_count - 1)
    labels_by_count, trace = {}, []
    for count in range(2, most_strata + 1):
        progress(f"clustering {cell_count:,} cells into {count} strata")
        labels, objective = medoids.cluster(distances, count)
        row = score(labels) if score else {"strata": count, "chosen": False}
        row |= {"objective": objective, "silhouette": medoids.silhouette(distances, labels)}
        labels_by_count[count] = labels
        trace.append(row)
    _require_a_fit(trace)
    rows = dict(zip(labels_by_count, trace, strict=True))
    if settings.k:
        chosen = settings.k
    elif score:
        chosen = min(rows, key=lambda count: rows[count]["aic"])
    else:
        chosen = max(rows, key=lambda count: rows[count]["silhouette"])
    rows[chosen]["chosen"] = True
    return Strata(labels_by_count[chosen], trace)


def _splits(
    data: GriddedRecords, labels: Int[np.ndarray, "cell"], fewest: int
) -> Iterator[tuple[str, Int[np.ndarray, "cell"]]]:
    """Yields the name and the labels of each way to cut one stratum along a cell's edge.

    The north or east side is the new stratum. Each side has at least `fewest` records.
    """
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
    """Returns strata by the best cut each time, while AIC falls (Ichinokawa and Brodziak 2010)."""
    assert settings.model
    score = _Scorer(data, settings.model)
    labels = np.zeros(data.lat.size, int)
    current = score(labels)
    trace = [current]
    for count in range(2, settings.max_strata + 1):
        best, best_labels = current, labels
        splits = list(_splits(data, labels, settings.min_records))
        for number, (cut, candidate) in enumerate(splits, 1):
            progress(f"seeking stratum {count}: cut {number} of {len(splits)}")
            row = score(candidate) | {"cut": cut}
            trace.append(row)
            if row["aic"] < best["aic"] - 1e-6:
                best, best_labels = row, candidate
        if best is current:
            break
        current["chosen"] = True
        current, labels = best, best_labels
    current["chosen"] = True
    _require_a_fit(trace)
    return Strata(labels, trace)
