"""Triangular meshes, and the finite elements of the SPDE on them (Lindgren et al. 2011)."""

import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse
from scipy.cluster.vq import kmeans2
from scipy.spatial import Delaunay, KDTree

from models.arrays import Float, Int, Num
from models.base import ModelError
from models.indices.design import one_hot

MOST_VERTICES = 2_000
_MOST_POINTS = 10_000  # that k-means is given


@dataclass(frozen=True)
class Mesh:
    """Each vertex i has a basis function psi_i: one there, zero at the others, linear between."""

    vertices: Num[np.ndarray, "vertex 2"]  # east and north, in km
    triangles: Num[np.ndarray, "triangle 3"]  # indices of vertices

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
    def _corners(self) -> Num[np.ndarray, "triangle 3 3"]:
        """The row (1, x, y) of each corner, measured from the first corner."""
        points = self.vertices[self.triangles]
        return np.pad(points - points[:, :1], ((0, 0), (0, 0), (1, 0)), constant_values=1)

    @cached_property
    def _areas(self) -> Float[np.ndarray, "triangle"]:
        return np.abs(np.linalg.det(self._corners)) / 2

    @cached_property
    def _basis_functions(self) -> Float[np.ndarray, "triangle 3 3"]:
        """A column for each corner's psi: its value at the first corner, and its gradient."""
        return np.linalg.inv(self._corners)

    @cached_property
    def mass(self) -> Float[np.ndarray, "vertex"]:
        """The lumped mass matrix's diagonal: C_ii = integral of psi_i."""
        return np.bincount(self.triangles.ravel(), np.repeat(self._areas / 3, 3))

    @cached_property
    def stiffness(self) -> Float[np.ndarray, "3 vertex vertex"]:
        """The three matrices that the anisotropy H's xx, xy and yy multiply, to give G.

        G_ij = integral of (grad psi_i)' H (grad psi_j)
        """
        by_x, by_y = self._basis_functions[:, 1], self._basis_functions[:, 2]
        size = len(self.vertices)
        matrices = np.zeros((3, size, size))
        indices = self.triangles[:, :, None], self.triangles[:, None]
        gradients = (by_x, by_x), (by_x, by_y), (by_y, by_y)
        for matrix, (left, right) in zip(matrices, gradients, strict=True):
            integrals = self._areas[:, None, None] * left[:, :, None] * right[:, None]
            np.add.at(matrix, indices, integrals)
        matrices[1] += matrices[1].T
        return matrices

    @cached_property
    def neighbours(self) -> tuple[Int[np.ndarray, "pair"], ...]:
        """The pairs of vertices within two edges, which is where the precision is not zero."""
        corners = one_hot(self.triangles, len(self.vertices))
        adjacent = corners.T @ corners
        return np.nonzero((adjacent @ adjacent).toarray())

    @cached_property
    def spacing(self) -> float:
        """The median distance from a vertex to the nearest other, in km."""
        return float(np.median(KDTree(self.vertices).query(self.vertices, 2)[0][:, 1]))

    def weights(
        self, points: Num[np.ndarray, "point 2"], what: str
    ) -> Float[sparse.csr_array, "point vertex"]:
        """Returns psi at each point: the barycentric weights of its triangle's three vertices.

        `what` names the points in the error that is raised if any is outside the mesh.
        """
        # Complex numbers sort faster than rows do.
        distinct, distinct_index = np.unique(points @ [1, 1j], return_inverse=True)
        tree = shapely.STRtree(shapely.points(np.column_stack([distinct.real, distinct.imag])))
        # Slightly grown, so that rounding leaves no point between two triangles.
        corners = self.vertices[self.triangles]
        grown = shapely.polygons(corners + 1e-9 * (corners - corners.mean(1, keepdims=True)))
        triangle_hits, point_hits = tree.query(grown, "intersects")
        triangle = np.full(len(distinct), -1)
        triangle[point_hits] = triangle_hits
        triangle = triangle[distinct_index]
        outside = triangle < 0
        if outside.any():
            x, y = points[outside.argmax()]
            raise ModelError(
                f"{outside.sum():,} of the {what} are outside the mesh, the first at {x:.0f}, "
                f"{y:.0f} km. Is the mesh in km, and in this projection?"
            )
        offsets = np.pad(points - corners[triangle, 0], ((0, 0), (1, 0)), constant_values=1)
        weights = np.einsum("pa,pac->pc", offsets, self._basis_functions[triangle])
        return one_hot(self.triangles[triangle], len(self.vertices), weights)


def _ring(outline: shapely.Geometry, margin: float, spacing: float) -> Float[np.ndarray, "point 2"]:
    """Returns evenly spaced points at this margin outside the outline."""
    edge = outline.buffer(margin).exterior
    count = max(int(edge.length / spacing), 6)
    return shapely.get_coordinates(edge.interpolate(np.arange(count) / count, normalized=True))


def make_mesh(
    sites: Float[np.ndarray, "site 2"], covered: Float[np.ndarray, "point 2"], knots: int, seed: int
) -> Mesh:
    """Returns a mesh whose knots are k-means centres of `sites`.

    Two rings of vertices around the points to be `covered` keep the boundary's effects from them.
    """
    rng = np.random.default_rng(seed)
    outline = shapely.multipoints(covered).convex_hull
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
        farthest = covered[gaps.argmax()]
        points = np.vstack([points, farthest])
        gaps = np.minimum(gaps, np.hypot(*(covered - farthest).T))
    triangles = Delaunay(points).simplices
    areas = shapely.area(shapely.polygons(points[triangles]))
    return Mesh(points, triangles[areas > 1e-9 * areas.max()])
