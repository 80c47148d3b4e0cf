"""Factors of a block-tridiagonal matrix with a border, as a field for each year gives.

The whole matrix is never formed, and of its inverse only the blocks that it has itself.
"""

from collections.abc import Iterable, Sequence
from copy import copy
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from models.inference.matrices import SelectedInverse, inverse_from_root


def _inverse(upper: np.ndarray) -> tuple[np.ndarray, float]:
    """And the log determinant. It reads the upper triangle, and overwrites it."""
    root, failed = linalg.lapack.dpotrf(upper.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("a block is not positive definite")
    return inverse_from_root(root), 2 * np.log(root.diagonal()).sum()


class BlockCholesky:
    def __init__(
        self,
        diagonal: Iterable[np.ndarray],
        coupling: sparse.csr_array | None,
        border: Sequence[sparse.csr_array],
        corner: np.ndarray,
    ) -> None:
        """`coupling` is the symmetric block between each block and the next, if there is one."""
        self._count, self._size = len(border), border[0].shape[0] if border else 0
        self._pivots = np.empty((self._count, self._size, self._size))  # inverted
        self._gains: list[np.ndarray] = []  # each pivot's inverse, times the coupling
        self._blocks_log_det = 0.0
        for place, block in enumerate(diagonal):
            if coupling is not None and place:
                self._gains.append((coupling @ self._pivots[place - 1]).T)
                block -= coupling @ self._gains[-1]
            self._pivots[place], log_det = _inverse(block)
            self._blocks_log_det += log_det
        self._ratio = np.empty((self._count, self._size, len(corner)))
        for place, part in enumerate(border):
            self._ratio[place] = part.toarray() if self._gains else (part.T @ self._pivots[place]).T
        if self._gains:
            self._ratio = self._solve_blocks(self._ratio)
        corner = np.triu(corner) + np.triu(corner, 1).T
        for part, ratio in zip(border, self._ratio, strict=True):
            corner -= part.T @ ratio
        self._root = np.linalg.cholesky(corner)
        self._border = sparse.vstack([sparse.csr_array((0, len(corner))), *border], format="csr")

    def _solve_blocks(self, right: np.ndarray) -> np.ndarray:
        if self._gains:
            right = right.copy()
        for place, gain in enumerate(self._gains):
            right[place + 1] -= gain.T @ right[place]
        result = self._pivots @ right
        for place in reversed(range(len(self._gains))):
            result[place] -= self._gains[place] @ result[place + 1]
        return result

    @property
    def log_det(self) -> float:
        return self._blocks_log_det + 2 * np.log(self._root.diagonal()).sum()

    @property
    def _first(self) -> int:
        return self._count * self._size

    @property
    def _flat_ratio(self) -> np.ndarray:
        return self._ratio.reshape(self._first, self._ratio.shape[2])[:, : len(self._root)]

    def leading(self, size: int) -> "BlockCholesky":
        if (rest := size - self._first) == len(self._root):
            return self
        smaller = copy(self)
        smaller._root = self._root[:rest, :rest]
        vars(smaller).pop("_selected", None)
        return smaller

    def solve(self, right: np.ndarray) -> np.ndarray:
        columns, ratio = right.reshape(len(right), -1), self._flat_ratio
        head, tail = columns[: self._first], columns[self._first :]
        head = self._solve_blocks(head.reshape(self._count, self._size, columns.shape[1]))
        head = head.reshape(self._first, columns.shape[1])
        tail = tail - (self._border.T @ head)[: len(tail)]
        tail = linalg.cho_solve((self._root, True), tail, check_finite=False)
        return np.vstack([head - ratio @ tail, tail]).reshape(right.shape)

    @cached_property
    def _selected(self) -> tuple[SelectedInverse, np.ndarray]:
        """By Takahashi's recursion. The second array has each block with the next."""
        size, first, rest = self._size, self._first, len(self._root)
        width = self._ratio.shape[2]
        entries = np.zeros((first + width, size + width))
        entries[first : first + rest, size : size + rest] = corner = inverse_from_root(self._root)
        across, own = np.empty((len(self._gains), size, size)), np.zeros((size, size))
        for place in reversed(range(self._count)):
            rows, ratio = entries[place * size : (place + 1) * size], self._ratio[place, :, :rest]
            rows[:, size : size + rest] = -(shared := ratio @ corner)
            if place < len(self._gains):
                onward = -self._gains[place] @ own
                across[place] = onward + shared @ self._ratio[place + 1, :, :rest].T
                own = self._pivots[place] - onward @ self._gains[place].T
            else:
                own = self._pivots[place]
            rows[:, :size] = own + shared @ ratio.T
        return SelectedInverse(entries, first, size, first + rest), across

    @property
    def inverse(self) -> SelectedInverse:
        return self._selected[0]

    @property
    def inverse_across(self) -> np.ndarray:
        return self._selected[1]

    def draw(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Columns from the normal whose precision this is."""
        tail = linalg.solve_triangular(self._root.T, rng.normal(size=(len(self._root), count)))
        blocks = np.linalg.cholesky(self._pivots) @ rng.normal(
            size=(self._count, self._size, count)
        )
        for place in reversed(range(len(self._gains))):
            blocks[place] -= self._gains[place] @ blocks[place + 1]
        return np.vstack([blocks.reshape(self._first, count) - self._flat_ratio @ tail, tail])
