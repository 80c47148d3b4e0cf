"""Linear algebra on cross-products: their rank, and factors that spare one diagonal block."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import NamedTuple, Protocol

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


def inverse_from_root(lower: np.ndarray) -> np.ndarray:
    if not lower.size:
        return lower
    half = linalg.lapack.dpotri(lower, lower=True)[0]
    whole = half + half.T
    np.fill_diagonal(whole, half.diagonal())
    return whole


def pairs_in_rows(rows: sparse.csr_array) -> Iterator[tuple[np.ndarray, ...]]:
    """Each row's pairs of entries, in batches: the rows, the two columns in order, the product."""
    rows, counts = rows.sorted_indices(), np.diff(rows.indptr)
    for later in range(counts.max(initial=0)):
        some = np.flatnonzero(counts > later)
        starts = rows.indptr[some]
        columns, values = rows.indices[starts + later], rows.data[starts + later]
        for places in (starts + earlier for earlier in range(later + 1)):
            yield some, rows.indices[places], columns, rows.data[places] * values


def packed_column(columns: np.ndarray, first: int, block: int) -> np.ndarray:
    """Where a column is kept, when a row keeps only its own block and then the border."""
    return np.where(columns < first, columns % max(block, 1), columns - first + block)


class SelectedInverse(NamedTuple):
    """The entries of an inverse within its diagonal blocks and its border."""

    entries: np.ndarray  # [row, packed column]
    first: int  # rows in the blocks
    block: int  # rows in each
    size: int

    def at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self.entries[rows, packed_column(columns, self.first, self.block)]

    def diagonal(self) -> np.ndarray:
        return self.at(np.arange(self.size), np.arange(self.size))

    def leverages(self, rows: sparse.csr_array) -> np.ndarray:
        """The diagonal of rows M^-1 rows', where no row has entries in two blocks."""
        total = np.zeros(rows.shape[0])
        for some, earlier, later, product in pairs_in_rows(rows):
            total[some] += (1 + (earlier < later)) * product * self.at(earlier, later)
        return total


class Factorised(Protocol):
    """A positive definite matrix."""

    @property
    def log_det(self) -> float: ...

    @property
    def inverse(self) -> SelectedInverse: ...

    def solve(self, right: np.ndarray) -> np.ndarray: ...

    def leading(self, size: int) -> "Factorised": ...

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray: ...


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


class Cholesky:
    def __init__(self, matrix: Bordered) -> None:
        self._diagonal, self._first = matrix.diagonal, matrix.diagonal.size
        self._ratio = matrix.border / matrix.diagonal[:, None]
        self._root = np.linalg.cholesky(matrix.corner - matrix.border.T @ self._ratio)

    @property
    def log_det(self) -> float:
        return np.log(self._diagonal).sum() + 2 * np.log(self._root.diagonal()).sum()

    def leading(self, size: int) -> "Cholesky":
        if (rest := size - self._first) == len(self._root):
            return self
        smaller = copy(self)
        smaller._ratio, smaller._root = self._ratio[:, :rest], self._root[:rest, :rest]
        vars(smaller).pop("inverse", None)
        return smaller

    def solve(self, right: np.ndarray) -> np.ndarray:
        head, tail = right[: self._first], right[self._first :]
        tail = linalg.cho_solve((self._root, True), tail - self._ratio.T @ head, check_finite=False)
        return np.concatenate([(head.T / self._diagonal).T - self._ratio @ tail, tail])

    @cached_property
    def inverse(self) -> SelectedInverse:
        corner = inverse_from_root(self._root)
        border = -self._ratio @ corner
        diagonal = np.pad(1 / self._diagonal - (border * self._ratio).sum(1), (0, len(corner)))
        entries = np.column_stack([diagonal, np.vstack([border, corner])])
        return SelectedInverse(entries, self._first, 1, len(entries))

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Columns from the normal whose precision this is."""
        tail = linalg.solve_triangular(self._root.T, rng.normal(size=(len(self._root), count)))
        head = rng.normal(size=(self._first, count)) / np.sqrt(self._diagonal)[:, None]
        return np.vstack([head - self._ratio @ tail, tail])
