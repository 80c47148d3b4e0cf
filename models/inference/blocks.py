"""Factors of a block-tridiagonal matrix with a border, as a field for each year gives.

    M = [A   B]      A has the blocks A_t on its diagonal, and E between each and the next
        [B'  C]      B is the border, and C the corner

Block elimination gives the pivots P_t, the multipliers G_t, and the Schur complement S of A:

    P_1 = A_1        G_t = P_t^-1 E        P_(t+1) = A_(t+1) - E G_t
    R = A^-1 B       S = C - B' R          log det M = sum_t log det P_t + log det S

The whole matrix is never formed, and of its inverse only the blocks that it has itself.
"""

from collections.abc import Iterable, Sequence
from copy import copy
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from models.arrays import Float
from models.inference.matrices import SelectedInverse, inverse_from_root


def _inverse_and_log_det(
    matrix: Float[np.ndarray, "size size"],
) -> tuple[Float[np.ndarray, "size size"], float]:
    """It reads only the upper triangle, and overwrites it."""
    root, failed = linalg.lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("a block is not positive definite")
    return inverse_from_root(root), 2 * np.log(root.diagonal()).sum()


class BlockCholesky:
    """The factorisation of M. It has the methods of `matrices.Factorised`."""

    def __init__(
        self,
        diagonal: Iterable[Float[np.ndarray, "size size"]],
        coupling: sparse.csr_array | None,
        border: Sequence[sparse.csr_array],
        corner: Float[np.ndarray, "corner corner"],
    ) -> None:
        """`coupling` is the symmetric E, if there is one. `border` has each block's rows of B."""
        self._n_blocks = len(border)
        self._block_size = border[0].shape[0] if border else 0
        self._inverse_pivots = np.empty((self._n_blocks, self._block_size, self._block_size))
        self._multipliers: list[Float[np.ndarray, "size size"]] = []  # G, and none without E
        self._blocks_log_det = 0.0
        for index, block in enumerate(diagonal):
            if coupling is not None and index > 0:
                self._multipliers.append((coupling @ self._inverse_pivots[index - 1]).T)
                block -= coupling @ self._multipliers[-1]
            self._inverse_pivots[index], log_det = _inverse_and_log_det(block)
            self._blocks_log_det += log_det

        self._solved_border = np.empty((self._n_blocks, self._block_size, len(corner)))  # R
        if self._multipliers:
            for index, part in enumerate(border):
                self._solved_border[index] = part.toarray()
            self._solved_border = self._solve_blocks(self._solved_border)
        else:  # The blocks are independent, so the border can stay sparse.
            for index, part in enumerate(border):
                self._solved_border[index] = (part.T @ self._inverse_pivots[index]).T

        schur = np.triu(corner) + np.triu(corner, 1).T
        for part, solved in zip(border, self._solved_border, strict=True):
            schur -= part.T @ solved
        self._schur_root = np.linalg.cholesky(schur)
        self._border = sparse.vstack([sparse.csr_array((0, len(schur))), *border], format="csr")

    def _solve_blocks(
        self, right: Float[np.ndarray, "block size column"]
    ) -> Float[np.ndarray, "block size column"]:
        """Returns A^-1 right, by forward and then back substitution."""
        if self._multipliers:
            right = right.copy()
        for index, multiplier in enumerate(self._multipliers):
            right[index + 1] -= multiplier.T @ right[index]
        result = self._inverse_pivots @ right
        for index in reversed(range(len(self._multipliers))):
            result[index] -= self._multipliers[index] @ result[index + 1]
        return result

    @property
    def log_det(self) -> float:
        """Returns log det M."""
        return self._blocks_log_det + 2 * np.log(self._schur_root.diagonal()).sum()

    @property
    def _block_rows(self) -> int:
        return self._n_blocks * self._block_size

    @property
    def _flat_solved_border(self) -> Float[np.ndarray, "block_row corner"]:
        flat = self._solved_border.reshape(self._block_rows, self._solved_border.shape[2])
        return flat[:, : len(self._schur_root)]

    def leading(self, size: int) -> "BlockCholesky":
        """Returns the factorisation of M[:size, :size], which must hold all of A."""
        corner_size = size - self._block_rows
        if corner_size == len(self._schur_root):
            return self
        smaller = copy(self)
        smaller._schur_root = self._schur_root[:corner_size, :corner_size]
        vars(smaller).pop("_selected", None)  # The cached inverse is that of the whole.
        return smaller

    def solve(self, right: Float[np.ndarray, "row *column"]) -> Float[np.ndarray, "row *column"]:
        """Returns M^-1 right."""
        columns = right.reshape(len(right), -1)
        n_columns = columns.shape[1]
        head, tail = columns[: self._block_rows], columns[self._block_rows :]
        head = self._solve_blocks(head.reshape(self._n_blocks, self._block_size, n_columns))
        head = head.reshape(self._block_rows, n_columns)
        tail = tail - (self._border.T @ head)[: len(tail)]
        tail = linalg.cho_solve((self._schur_root, True), tail, check_finite=False)
        return np.vstack([head - self._flat_solved_border @ tail, tail]).reshape(right.shape)

    @cached_property
    def _selected(self) -> tuple[SelectedInverse, Float[np.ndarray, "pair size size"]]:
        """Returns `inverse` and `inverse_across`, by Takahashi's recursion for V = A^-1:

            V[t, t + 1] = -G_t V[t + 1, t + 1]        V[t, t] = P_t^-1 - V[t, t + 1] G_t'

        M^-1 then has V + R S^-1 R' for its blocks, -R S^-1 for its border and S^-1 for its corner.
        """
        size, block_rows = self._block_size, self._block_rows
        corner_size = len(self._schur_root)
        border_width = self._solved_border.shape[2]  # which `leading` does not cut
        solved_border = self._solved_border[:, :, :corner_size]
        border_columns = slice(size, size + corner_size)
        corner = inverse_from_root(self._schur_root)
        entries = np.zeros((block_rows + border_width, size + border_width))
        entries[block_rows : block_rows + corner_size, border_columns] = corner
        across = np.empty((len(self._multipliers), size, size))
        on_diagonal = np.zeros((size, size))
        for index in reversed(range(self._n_blocks)):
            rows = entries[index * size : (index + 1) * size]
            through_corner = solved_border[index] @ corner
            rows[:, border_columns] = -through_corner
            if index < len(self._multipliers):
                multiplier = self._multipliers[index]
                off_diagonal = -multiplier @ on_diagonal
                across[index] = off_diagonal + through_corner @ solved_border[index + 1].T
                on_diagonal = self._inverse_pivots[index] - off_diagonal @ multiplier.T
            else:
                on_diagonal = self._inverse_pivots[index]
            rows[:, :size] = on_diagonal + through_corner @ solved_border[index].T
        selected = SelectedInverse(
            entries=entries, block_rows=block_rows, block_size=size, size=block_rows + corner_size
        )
        return selected, across

    @property
    def inverse(self) -> SelectedInverse:
        """Returns the entries of M^-1 in its diagonal blocks, its border and its corner."""
        return self._selected[0]

    @property
    def inverse_across(self) -> Float[np.ndarray, "pair size size"]:
        """Returns the blocks of M^-1 between each diagonal block and the next."""
        return self._selected[1]

    def draw(self, rng: np.random.Generator, count: int) -> Float[np.ndarray, "row draw"]:
        """Returns `count` draws from N(0, M^-1), as columns."""
        tail_noise = rng.normal(size=(len(self._schur_root), count))
        tail = linalg.solve_triangular(self._schur_root.T, tail_noise)
        block_noise = rng.normal(size=(self._n_blocks, self._block_size, count))
        blocks = np.linalg.cholesky(self._inverse_pivots) @ block_noise
        for index in reversed(range(len(self._multipliers))):
            blocks[index] -= self._multipliers[index] @ blocks[index + 1]
        head = blocks.reshape(self._block_rows, count) - self._flat_solved_border @ tail
        return np.vstack([head, tail])
