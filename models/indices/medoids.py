"""Partitioning around medoids (Kaufman and Rousseeuw 1990).

The one maintained Python package for it is under the GPL, which Otolith's licence cannot carry.
"""

from typing import NamedTuple

import numpy as np

from models.arrays import Float, Int

_ROWS_AT_ONCE = 256


class Clustering(NamedTuple):
    labels: Int[np.ndarray, "point"]  # numbered in the order in which they first appear
    objective: float  # the mean distance to the nearest medoid


def _best_addition(
    distances: Float[np.ndarray, "point point"], nearest: Float[np.ndarray, "point"]
) -> tuple[float, int]:
    """Returns the total distance after adding the best further medoid, and that medoid."""
    starts = range(0, len(distances), _ROWS_AT_ONCE)
    totals = np.concatenate(
        [np.minimum(distances[start : start + _ROWS_AT_ONCE], nearest).sum(1) for start in starts]
    )
    return totals.min(), int(totals.argmin())


def cluster(distances: Float[np.ndarray, "point point"], count: int) -> Clustering:
    """Returns `count` clusters, by the BUILD phase and then the best SWAP until none helps."""

    def nearest(medoids: list[int]) -> Float[np.ndarray, "point"]:
        return distances[medoids].min(0, initial=np.inf)

    medoids: list[int] = []
    for _ in range(count):
        total, medoid = _best_addition(distances, nearest(medoids))
        medoids.append(medoid)
    while True:
        swaps = []
        for removed in medoids:
            kept = [other for other in medoids if other != removed]
            swaps.append((*_best_addition(distances, nearest(kept)), kept))
        swapped_total, medoid, kept = min(swaps)
        if swapped_total >= total * (1 - 1e-12):
            break
        total = swapped_total
        medoids = [*kept, medoid]
    labels = distances[medoids].argmin(0)
    _, first_points = np.unique(labels, return_index=True)
    order_of_appearance = first_points.argsort().argsort()
    return Clustering(order_of_appearance[labels], total / len(distances))


def silhouette(
    distances: Float[np.ndarray, "point point"], labels: Int[np.ndarray, "point"]
) -> float:
    """Returns the mean silhouette width. That of a point alone in its cluster is zero.

        s = (b - a) / max(a, b)

    a is a point's mean distance to the rest of its cluster, and b that to the nearest other.
    """
    points = np.arange(labels.size)
    sizes = np.bincount(labels)
    sums = distances @ np.eye(sizes.size)[labels]
    within = sums[points, labels] / np.maximum(sizes[labels] - 1, 1)
    sums[points, labels] = np.inf
    between = (sums / sizes).min(1)
    widths = (between - within) / np.maximum(within, between)
    return float((widths * (sizes[labels] > 1)).mean())
