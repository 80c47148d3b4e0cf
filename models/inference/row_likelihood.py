"""A family's negative log likelihood of many rows, and its derivatives, by JAX."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from models.inference.families import Family
from models.jax64 import jax, jnp

_FEW, _MANY = 512, 8192


def _by_predictor(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda predictor: jax.jvp(function, (predictor,), (jnp.ones_like(predictor),))[1]


@partial(jax.jit, static_argnums=0)
def _derivatives(family: Family, shape: Any, y: Any, predictor: Any) -> Any:
    functions = [lambda at: -family.kernel(y, at, shape)]
    for _ in range(3):
        functions.append(_by_predictor(functions[-1]))
    return jnp.stack([function(predictor) for function in functions])


@partial(jax.jit, static_argnums=0)
def _by_shape(family: Family, shape: Any, y: Any, predictor: Any, *weights: Any) -> Any:
    def combined(at: Any) -> Any:
        value, first, second, _ = _derivatives(family, at, y, predictor)
        return value + weights[0] * first + weights[1] * second

    return jax.jacfwd(combined)(shape).T


@partial(jax.jit, static_argnums=0)
def _normaliser(family: Family, shape: Any, y: Any) -> Any:
    slopes = jax.jacfwd(lambda at: family.normaliser(y, at))(shape)
    return -jnp.vstack([family.normaliser(y, shape), slopes.T])


def _in_pieces(function: Callable[..., Any], *columns: np.ndarray) -> np.ndarray:
    """Pieces have one of two lengths, so that data of any size share their compilations."""
    count = columns[0].size
    size = _FEW if count <= 4 * _FEW else _MANY
    padded = [np.pad(column, (0, -count % size), "edge").reshape(-1, size) for column in columns]
    pieces = [function(*piece) for piece in zip(*padded, strict=True)]
    return np.concatenate(pieces, axis=-1)[:, :count]


class RowLikelihood:
    """Each category of rows has shape parameters of its own, which follow one another."""

    def __init__(self, family: Family, y: np.ndarray, categories: np.ndarray | None = None) -> None:
        self.family, self.y = family, y
        self._rows: list[Any] = [slice(None)]
        if categories is not None and categories.any():
            self._rows = [np.flatnonzero(categories == c) for c in range(categories.max() + 1)]
        self._distinct = [np.unique(y[rows], return_counts=True) for rows in self._rows]
        self._last: tuple[bytes, np.ndarray] | None = None

    def _each(self, shape: np.ndarray) -> Iterator[tuple[Any, np.ndarray]]:
        return zip(self._rows, np.split(shape, len(self._rows)), strict=True)

    def _by_row(self, function: Callable[..., Any], shape: np.ndarray, *columns: np.ndarray) -> Any:
        parts = [
            np.asarray(function(s, *(c[rows] for c in columns))) for rows, s in self._each(shape)
        ]
        if len(parts) == 1:
            return parts[0]
        result = np.empty((*parts[0].shape[:-1], self.y.size))
        for rows, part in zip(self._rows, parts, strict=True):
            result[..., rows] = part
        return result

    def initial_shape(self) -> np.ndarray:
        return np.concatenate([self.family.initial_shape(self.y[rows]) for rows in self._rows])

    def natural(self, shape: np.ndarray) -> np.ndarray:
        return np.concatenate([self.family.natural(own) for _, own in self._each(shape)])

    def variance(self, mean: np.ndarray, shape: np.ndarray) -> np.ndarray:
        return self._by_row(lambda own, means: self.family.variance(means, own), shape, mean)

    def cdf_limits(self, mean: np.ndarray, shape: np.ndarray) -> np.ndarray:
        """Rows: P(Y < y) and P(Y <= y)."""
        return self._by_row(
            lambda own, y, means: self.family.cdf_limits(y, means, own), shape, self.y, mean
        )

    def derivatives(self, predictor: np.ndarray, shape: np.ndarray) -> np.ndarray:
        """Rows: minus the kernel, and its first three derivatives by the predictor."""

        def function(own: np.ndarray, *columns: np.ndarray) -> np.ndarray:
            return _in_pieces(partial(_derivatives, self.family, own), *columns)

        return self._by_row(function, shape, self.y, predictor)

    def by_shape(
        self, predictor: np.ndarray, shape: np.ndarray, first: np.ndarray, second: np.ndarray
    ) -> np.ndarray:
        """The gradient of the sum of the value and its first two derivatives, so weighted."""
        if not shape.size:
            return shape
        columns = self.y, predictor, first, second
        kernel = [
            _in_pieces(partial(_by_shape, self.family, own), *(c[rows] for c in columns)).sum(1)
            for rows, own in self._each(shape)
        ]
        return np.concatenate(kernel) + self.normaliser(shape)[1:]

    def normaliser(self, shape: np.ndarray) -> np.ndarray:
        """Its sum, followed by its gradient."""
        if not shape.size:
            return np.zeros(1)
        if self._last is None or self._last[0] != shape.tobytes():
            sums = np.array(
                [
                    _in_pieces(partial(_normaliser, self.family, own), values) @ counts
                    for (values, counts), (_, own) in zip(
                        self._distinct, self._each(shape), strict=True
                    )
                ]
            )
            self._last = shape.tobytes(), np.append(sums[:, 0].sum(), sums[:, 1:])
        return self._last[1]

    def total(self, predictor: np.ndarray, shape: np.ndarray) -> float:
        return float(self.derivatives(predictor, shape)[0].sum() + self.normaliser(shape)[0])
