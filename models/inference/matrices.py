"""Linear algebra on cross-products: their rank, and factors that spare one diagonal block."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

# A column is aliased if the others leave less than this share of its sum of squares.
_ALIASED = 1e-10


def independent_columns(gram: np.ndarray, in_order: bool = False) -> np.ndarray:
    """A largest independent set. `in_order` prefers earlier columns, as R does, and is slower."""
    used = np.flatnonzero(gram.diagonal() > 0)
    size = np.sqrt(gram.diagonal()[used])
    unit = gram[np.ix_(used, used)] / size / size[:, None]
    if not used.size:
        return used
    _, pivots, rank, _ = linalg.lapack.dpstrf(unit, tol=_ALIASED)
    if not in_order or rank == used.size:
        return used[np.sort(pivots[:rank] - 1)]
    root, kept = np.zeros((rank, used.size)), list[int]()
    for place in range(used.size):
        above = root[: len(kept), place:]
        rest = unit[place, place:] - above[:, 0] @ above
        if rest[0] > _ALIASED and len(kept) < rank:
            root[len(kept), place:] = rest / np.sqrt(rest[0])
            kept.append(place)
    return used[kept]


class Bordered(NamedTuple):
    """A symmetric matrix whose first block is diagonal, as one grouping factor's is."""

    diagonal: np.ndarray
    border: np.ndarray
    corner: np.ndarray

    @classmethod
    def of(cls, matrix: sparse.csr_array, first: int) -> "Bordered":
        right = matrix[:, first:].toarray()
        return cls(matrix.diagonal()[:first], right[:first], right[first:])

    def scaled(self, scale: np.ndarray, ridge: np.ndarray) -> "Bordered":
        """diag(scale) M diag(scale) + diag(ridge)"""
        first = self.diagonal.size
        head, tail = scale[:first], scale[first:]
        return Bordered(
            self.diagonal * head**2 + ridge[:first],
            self.border * head[:, None] * tail,
            self.corner * tail[:, None] * tail + np.diag(ridge[first:]),
        )

    def leading(self, size: int) -> "Bordered":
        rest = size - self.diagonal.size
        return Bordered(self.diagonal, self.border[:, :rest], self.corner[:rest, :rest])


class Cholesky:
    def __init__(self, matrix: Bordered) -> None:
        self._diagonal, self._first = matrix.diagonal, matrix.diagonal.size
        self._ratio = matrix.border / matrix.diagonal[:, None]
        self._root = np.linalg.cholesky(matrix.corner - matrix.border.T @ self._ratio)
        self.log_det = np.log(self._diagonal).sum() + 2 * np.log(self._root.diagonal()).sum()

    def solve(self, right: np.ndarray) -> np.ndarray:
        head, tail = right[: self._first], right[self._first :]
        tail = linalg.cho_solve((self._root, True), tail - self._ratio.T @ head, check_finite=False)
        return np.concatenate([(head.T / self._diagonal).T - self._ratio @ tail, tail])

    @cached_property
    def _inverse(self) -> Bordered:
        """Of the first block of the inverse, only the diagonal."""
        corner = linalg.cho_solve((self._root, True), np.eye(len(self._root)), check_finite=False)
        border = -self._ratio @ corner
        return Bordered(1 / self._diagonal - (border * self._ratio).sum(1), border, corner)

    def inverse_diagonal(self) -> np.ndarray:
        return np.concatenate([self._inverse.diagonal, self._inverse.corner.diagonal()])

    def leverages(self, rows: sparse.csr_array) -> np.ndarray:
        """The diagonal of rows M^-1 rows', where no row has two entries in the first block."""
        inverse, first, counts = self._inverse, self._first, np.diff(rows.indptr)
        rows, total = rows.sorted_indices(), np.zeros(counts.size)
        right = np.vstack([inverse.border, inverse.corner])
        diagonal = self.inverse_diagonal()
        for later in range(counts.max()):
            some = np.flatnonzero(counts > later)
            starts = rows.indptr[some]
            columns, values = rows.indices[starts + later], rows.data[starts + later]
            across = values * diagonal[columns]
            for places in (starts + earlier for earlier in range(later)):
                across += 2 * rows.data[places] * right[rows.indices[places], columns - first]
            total[some] += values * across
        return total
