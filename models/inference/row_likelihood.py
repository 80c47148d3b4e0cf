"""A family's negative log likelihood of many rows, and its derivatives, by JAX."""

from collections.abc import Callable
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
    def __init__(self, family: Family, y: np.ndarray) -> None:
        self.family, self.y = family, y
        self._distinct, self._counts = np.unique(y, return_counts=True)
        self._last: tuple[bytes, np.ndarray] | None = None

    def derivatives(self, predictor: np.ndarray, shape: np.ndarray) -> np.ndarray:
        """Rows: minus the kernel, and its first three derivatives by the predictor."""
        return _in_pieces(partial(_derivatives, self.family, shape), self.y, predictor)

    def by_shape(
        self, predictor: np.ndarray, shape: np.ndarray, first: np.ndarray, second: np.ndarray
    ) -> np.ndarray:
        """The gradient of the sum of the value and its first two derivatives, so weighted."""
        if not shape.size:
            return shape
        function = partial(_by_shape, self.family, shape)
        kernel = _in_pieces(function, self.y, predictor, first, second).sum(1)
        return kernel + self.normaliser(shape)[1:]

    def normaliser(self, shape: np.ndarray) -> np.ndarray:
        """Its sum, followed by its gradient."""
        if not shape.size:
            return np.zeros(1)
        if self._last is None or self._last[0] != shape.tobytes():
            rows = _in_pieces(partial(_normaliser, self.family, shape), self._distinct)
            self._last = shape.tobytes(), rows @ self._counts
        return self._last[1]

    def total(self, predictor: np.ndarray, shape: np.ndarray) -> float:
        return float(self.derivatives(predictor, shape)[0].sum() + self.normaliser(shape)[0])
