"""Triangular meshes, and the finite elements of the SPDE on them (Lindgren et al. 2011)."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse
from scipy.cluster.vq import kmeans2
from scipy.spatial import Delaunay, KDTree

from models.base import ModelError
from models.indices.design import one_hot

_MOST_POINTS, MOST_VERTICES = 10_000, 2_000


@dataclass(frozen=True)
class Mesh:
    vertices: np.ndarray  # km
    triangles: np.ndarray

    def __post_init__(self) -> None:
        count = len(self.vertices)
        if not np.array_equal(np.unique(self.triangles), np.arange(count)):
            raise ModelError("the mesh's triangles must use each of its vertices, and no others")
        if count > MOST_VERTICES:
            raise ModelError(
                f"the mesh has {count:,} vertices, over the limit of {MOST_VERTICES:,}"
            )
        if not (self._areas > 1e-12 * self._areas.max()).all():
            raise ModelError(f"triangle {int(self._areas.argmin())} of the mesh has no area")

    @cached_property
    def _corners(self) -> np.ndarray:
        """[triangle, corner, (1, x, y)], measured from the first corner."""
        points = self.vertices[self.triangles]
        return np.pad(points - points[:, :1], ((0, 0), (0, 0), (1, 0)), constant_values=1)

    @cached_property
    def _areas(self) -> np.ndarray:
        return np.abs(np.linalg.det(self._corners)) / 2

    @cached_property
    def _hats(self) -> np.ndarray:
        """[triangle, (value at the first corner, slope in x, slope in y), corner]"""
        return np.linalg.inv(self._corners)

    @cached_property
    def mass(self) -> np.ndarray:
        return np.bincount(self.triangles.ravel(), np.repeat(self._areas / 3, 3))

    @cached_property
    def stiffness(self) -> np.ndarray:
        """Three matrices, which H's xx, xy and yy multiply."""
        x, y, size = self._hats[:, 1], self._hats[:, 2], len(self.vertices)
        matrices = np.zeros((3, size, size))
        places = self.triangles[:, :, None], self.triangles[:, None]
        for matrix, (a, b) in zip(matrices, ((x, x), (x, y), (y, y)), strict=True):
            np.add.at(matrix, places, self._areas[:, None, None] * a[:, :, None] * b[:, None])
        matrices[1] += matrices[1].T
        return matrices

    @cached_property
    def neighbours(self) -> tuple[np.ndarray, ...]:
        """The pairs of vertices within two edges, which is where the precision is not zero."""
        corners = one_hot(self.triangles, len(self.vertices))
        adjacent = corners.T @ corners
        return np.nonzero((adjacent @ adjacent).toarray())

    @cached_property
    def spacing(self) -> float:
        return float(np.median(KDTree(self.vertices).query(self.vertices, 2)[0][:, 1]))

    def weights(self, points: np.ndarray, what: str) -> sparse.csr_array:
        """Of each point's three vertices."""
        distinct, places = np.unique(points @ [1, 1j], return_inverse=True)
        distinct = np.column_stack([distinct.real, distinct.imag])
        # Slightly grown, so that rounding leaves no point between two triangles.
        corners = self.vertices[self.triangles]
        grown = shapely.polygons(corners + 1e-9 * (corners - corners.mean(1, keepdims=True)))
        point, triangle = shapely.STRtree(shapely.points(distinct)).query(grown, "intersects")[::-1]
        found = np.full(len(distinct), -1)
        found[point] = triangle
        if (outside := (found := found[places]) < 0).any():
            x, y = points[outside.argmax()]
            raise ModelError(
                f"{outside.sum():,} of the {what} are outside the mesh, the first at {x:.0f}, "
                f"{y:.0f} km. Is the mesh in km, and in this projection?"
            )
        offsets = np.pad(points - corners[found, 0], ((0, 0), (1, 0)), constant_values=1)
        weights = np.einsum("pa,pac->pc", offsets, self._hats[found])
        return one_hot(self.triangles[found], len(self.vertices), weights)


def _ring(outline: shapely.Geometry, margin: float, spacing: float) -> np.ndarray:
    edge = outline.buffer(margin).exterior
    count = max(int(edge.length / spacing), 6)
    return shapely.get_coordinates(edge.interpolate(np.arange(count) / count, normalized=True))


def make_mesh(sites: np.ndarray, covered: np.ndarray, knots: int, seed: int) -> Mesh:
    """Knots are k-means centres of `sites`. Two rings beyond `covered` keep the edge away."""
    rng, outline = np.random.default_rng(seed), shapely.multipoints(covered).convex_hull
    sites = sites[np.lexsort(sites.T)]  # so that the order of the records changes nothing
    sites = sites[rng.permutation(len(sites))[:_MOST_POINTS]]
    centres = np.unique(sites, axis=0)
    if len(centres) < 3:
        raise ModelError("the records have fewer than three different positions")
    if len(centres) > knots:
        with warnings.catch_warnings(action="ignore"):  # of a cluster left empty
            centres = np.unique(kmeans2(sites, knots, 25, minit="++", seed=rng)[0], axis=0)
    spacing = max(np.sqrt(outline.area / len(centres)), outline.length / 200)
    reach = max(outline.length / 15, 3 * spacing)
    points = np.vstack(
        [centres, _ring(outline, 0.8 * spacing, 2 * spacing), _ring(outline, reach, 1.5 * reach)]
    )
    # Where nothing was sampled there are no knots, but a prediction needs some.
    gaps = KDTree(points).query(covered)[0]
    while gaps.max() > 1.5 * spacing:
        points = np.vstack([points, farthest := covered[gaps.argmax()]])
        gaps = np.minimum(gaps, np.hypot(*(covered - farthest).T))
    triangles = Delaunay(points).simplices
    areas = shapely.area(shapely.polygons(points[triangles]))
    return Mesh(points, triangles[areas > 1e-9 * areas.max()])
