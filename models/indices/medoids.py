"""Partitioning around medoids (Kaufman and Rousseeuw 1990).

The one maintained Python package for it is under the GPL, which Otolith's licence cannot carry.
"""

from typing import NamedTuple

import numpy as np

_ROWS_AT_ONCE = 256


class Clustering(NamedTuple):
    labels: np.ndarray  # numbered in the order in which they first appear
    objective: float  # the mean distance to the nearest medoid


def _best_addition(distances: np.ndarray, nearest: np.ndarray) -> tuple[float, int]:
    """The total distance after the best further medoid, and that medoid."""
    starts = range(0, len(distances), _ROWS_AT_ONCE)
    totals = np.concatenate(
        [np.minimum(distances[at : at + _ROWS_AT_ONCE], nearest).sum(1) for at in starts]
    )
    return totals.min(), int(totals.argmin())


def cluster(distances: np.ndarray, count: int) -> Clustering:
    """BUILD, then the best SWAP until none helps."""

    def nearest(medoids: list[int]) -> np.ndarray:
        return distances[medoids].min(0, initial=np.inf)

    medoids: list[int] = []
    for _ in range(count):
        total, medoid = _best_addition(distances, nearest(medoids))
        medoids.append(medoid)
    while True:
        rests = [[other for other in medoids if other != medoid] for medoid in medoids]
        (swapped, medoid), rest = min((_best_addition(distances, nearest(r)), r) for r in rests)
        if swapped >= total * (1 - 1e-12):
            break
        total, medoids = swapped, [*rest, medoid]
    labels = distances[medoids].argmin(0)
    _, firsts = np.unique(labels, return_index=True)
    return Clustering(firsts.argsort().argsort()[labels], total / len(distances))


def silhouette(distances: np.ndarray, labels: np.ndarray) -> float:
    """The mean width. A cluster of one has none."""
    rows, sizes = np.arange(labels.size), np.bincount(labels)
    sums = distances @ np.eye(sizes.size)[labels]
    within = sums[rows, labels] / np.maximum(sizes[labels] - 1, 1)
    sums[rows, labels] = np.inf
    between = (sums / sizes).min(1)
    return float(((between - within) / np.maximum(within, between) * (sizes[labels] > 1)).mean())
