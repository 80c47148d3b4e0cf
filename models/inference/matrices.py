"""Linear algebra on cross-products: their rank, and factors that exploit one diagonal block."""

from collections.abc import Iterator
from copy import copy
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg, sparse

from models.arrays import Float, Int

# A column is aliased if the others leave less than this share of its sum of squares.
_ALIASED = 1e-10


def independent_columns(
    gram: Float[np.ndarray, "column column"], in_order: bool = False
) -> Int[np.ndarray, "rank"]:
    """Returns the indices of a largest set of linearly independent columns of X, given X'X.

    `in_order` prefers earlier columns, as R does, and is slower.
    """
    non_zero = np.flatnonzero(gram.diagonal() > 0)
    if not non_zero.size:
        return non_zero
    norms = np.sqrt(gram.diagonal()[non_zero])
    normalised = gram[np.ix_(non_zero, non_zero)] / norms / norms[:, None]
    _, pivots, rank, _ = linalg.lapack.dpstrf(normalised, tol=_ALIASED)
    if not in_order or rank == non_zero.size:
        return non_zero[np.sort(pivots[:rank] - 1)]

    # A Cholesky factorisation without pivoting, which passes over each aliased column.
    root = np.zeros((rank, non_zero.size))
    kept: list[int] = []
    for column in range(non_zero.size):
        above = root[: len(kept), column:]
        remainder = normalised[column, column:] - above[:, 0] @ above
        if remainder[0] > _ALIASED and len(kept) < rank:
            root[len(kept), column:] = remainder / np.sqrt(remainder[0])
            kept.append(column)
    return non_zero[kept]


def inverse_from_root(lower: Float[np.ndarray, "size size"]) -> Float[np.ndarray, "size size"]:
    """Returns (L L')^-1, given the lower Cholesky factor L."""
    if not lower.size:
        return lower
    triangle = linalg.lapack.dpotri(lower, lower=True)[0]
    inverse = triangle + triangle.T
    np.fill_diagonal(inverse, triangle.diagonal())
    return inverse


class EntryPairs(NamedTuple):
    """One pair of entries from each of some rows of a sparse matrix."""

    rows: Int[np.ndarray, "pair"]
    earlier_columns: Int[np.ndarray, "pair"]
    later_columns: Int[np.ndarray, "pair"]
    products: Float[np.ndarray, "pair"]


def pairs_in_rows(matrix: sparse.csr_array) -> Iterator[EntryPairs]:
    """Yields, in batches, every pair of entries that share a row, and each entry with itself."""
    counts = np.diff(matrix.indptr)
    matrix = matrix.sorted_indices()
    for later in range(counts.max(initial=0)):
        rows = np.flatnonzero(counts > later)
        starts = matrix.indptr[rows]
        later_columns, later_values = matrix.indices[starts + later], matrix.data[starts + later]
        for earlier in range(later + 1):
            entries = starts + earlier
            products = matrix.data[entries] * later_values
            yield EntryPairs(rows, matrix.indices[entries], later_columns, products)


def packed_column(
    columns: Int[np.ndarray, "*entry"], block_rows: int, block_size: int
) -> Int[np.ndarray, "*entry"]:
    """Returns where each column is stored, when a row keeps only its block and then the border."""
    within_block = columns % max(block_size, 1)
    return np.where(columns < block_rows, within_block, columns - block_rows + block_size)


class SelectedInverse(NamedTuple):
    """The entries of an inverse M^-1 within its diagonal blocks and its border."""

    entries: Float[np.ndarray, "row packed_column"]
    block_rows: int  # in all the blocks together
    block_size: int
    size: int  # of M

    def at(
        self, rows: Int[np.ndarray, "entry"], columns: Int[np.ndarray, "entry"]
    ) -> Float[np.ndarray, "entry"]:
        """Returns M^-1[rows, columns], for entries on or above the diagonal."""
        return self.entries[rows, packed_column(columns, self.block_rows, self.block_size)]

    def diagonal(self) -> Float[np.ndarray, "row"]:
        """Returns the diagonal of M^-1."""
        return self.at(np.arange(self.size), np.arange(self.size))

    def leverages(self, design: sparse.csr_array) -> Float[np.ndarray, "record"]:
        """Returns the diagonal of Z M^-1 Z', where no row of Z has entries in two blocks."""
        total = np.zeros(design.shape[0])
        for rows, earlier, later, products in pairs_in_rows(design):
            copies = np.where(earlier < later, 2, 1)  # M^-1 is symmetric.
            total[rows] += copies * products * self.at(earlier, later)
        return total


class Factorised(Protocol):
    """The factorisation of a positive definite matrix M."""

    @property
    def log_det(self) -> float:
        """Returns log det M."""

    @property
    def inverse(self) -> SelectedInverse:
        """Returns the entries of M^-1 in its diagonal blocks, its border and its corner."""

    def solve(self, right: Float[np.ndarray, "row *column"]) -> Float[np.ndarray, "row *column"]:
        """Returns M^-1 right."""

    def leading(self, size: int) -> "Factorised":
        """Returns the factorisation of M[:size, :size], which must hold all the blocks."""

    def draw(self, rng: np.random.Generator, count: int) -> Float[np.ndarray, "row draw"]:
        """Returns `count` draws from N(0, M^-1), as columns."""


class Bordered(NamedTuple):
    """A symmetric matrix whose first block is diagonal, as one grouping factor's is.

    M = [D   B]
        [B'  C]
    """

    diagonal: Float[np.ndarray, "head"]  # D
    border: Float[np.ndarray, "head tail"]  # B
    corner: Float[np.ndarray, "tail tail"]  # C

    @classmethod
    def of(cls, matrix: sparse.csr_array, n_diagonal: int) -> "Bordered":
        """Returns the parts of a matrix whose leading `n_diagonal` rows and columns are D."""
        right = matrix[:, n_diagonal:].toarray()
        return cls(matrix.diagonal()[:n_diagonal], right[:n_diagonal], right[n_diagonal:])

    def scaled(
        self, scale: Float[np.ndarray, "row"], ridge: Float[np.ndarray, "row"]
    ) -> "Bordered":
        """Returns diag(scale) M diag(scale) + diag(ridge)."""
        n_diagonal = self.diagonal.size
        head, tail = scale[:n_diagonal], scale[n_diagonal:]
        return Bordered(
            diagonal=self.diagonal * head**2 + ridge[:n_diagonal],
            border=self.border * head[:, None] * tail,
            corner=self.corner * tail[:, None] * tail + np.diag(ridge[n_diagonal:]),
        )


class Cholesky:
    """The factorisation of a `Bordered` matrix, through the Schur complement S of D.

    R = D^-1 B      S = C - B' R      M^-1 = [D^-1 + R S^-1 R'   -R S^-1]
                                             [-S^-1 R'            S^-1  ]
    """

    def __init__(self, matrix: Bordered) -> None:
        self._diagonal = matrix.diagonal
        self._solved_border = matrix.border / matrix.diagonal[:, None]  # R
        self._schur_root = np.linalg.cholesky(matrix.corner - matrix.border.T @ self._solved_border)

    @property
    def log_det(self) -> float:
        """Returns log det M = log det D + log det S."""
        return np.log(self._diagonal).sum() + 2 * np.log(self._schur_root.diagonal()).sum()

    def leading(self, size: int) -> "Cholesky":
        """Returns the factorisation of M[:size, :size], which must hold all of D."""
        corner_size = size - self._diagonal.size
        if corner_size == len(self._schur_root):
            return self
        smaller = copy(self)
        smaller._solved_border = self._solved_border[:, :corner_size]
        smaller._schur_root = self._schur_root[:corner_size, :corner_size]
        vars(smaller).pop("inverse", None)  # The cached inverse is that of the whole.
        return smaller

    def solve(self, right: Float[np.ndarray, "row *column"]) -> Float[np.ndarray, "row *column"]:
        """Returns M^-1 right."""
        head, tail = right[: self._diagonal.size], right[self._diagonal.size :]
        tail = tail - self._solved_border.T @ head
        tail = linalg.cho_solve((self._schur_root, True), tail, check_finite=False)
        return np.concatenate([(head.T / self._diagonal).T - self._solved_border @ tail, tail])

    @cached_property
    def inverse(self) -> SelectedInverse:
        """Returns the entries of M^-1 on its diagonal, in its border and in its corner."""
        corner = inverse_from_root(self._schur_root)
        border = -self._solved_border @ corner
        diagonal = 1 / self._diagonal - (border * self._solved_border).sum(1)
        entries = np.column_stack([np.pad(diagonal, (0, len(corner))), np.vstack([border, corner])])
        return SelectedInverse(
            entries=entries, block_rows=self._diagonal.size, block_size=1, size=len(entries)
        )

    def draw(self, rng: np.random.Generator, count: int) -> Float[np.ndarray, "row draw"]:
        """Returns `count` draws from N(0, M^-1), as columns."""
        tail_noise = rng.normal(size=(len(self._schur_root), count))
        tail = linalg.solve_triangular(self._schur_root.T, tail_noise)
        head = rng.normal(size=(self._diagonal.size, count)) / np.sqrt(self._diagonal)[:, None]
        return np.vstack([head - self._solved_border @ tail, tail])
