"""A family's negative log likelihood of many rows, and its derivatives, by JAX.

    nll = sum_i l_i(eta_i, shape) + c(shape)

l_i is minus the family's kernel at row i's predictor eta_i, and c is minus the normalisers' sum.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from models.arrays import Array, Float, Int, Num
from models.inference.families import Family
from models.jax64 import jax, jnp

_SHORT_CHUNK = 512
_LONG_CHUNK = 8192

_Elementwise = Callable[[Float[Array, "row"]], Float[Array, "row"]]
_Selection = slice | Int[np.ndarray, "selected"]


def _derivative_of(function: _Elementwise) -> _Elementwise:
    """Each output depends on its own input alone, so one forward pass gives every derivative."""
    return lambda predictor: jax.jvp(function, (predictor,), (jnp.ones_like(predictor),))[1]


@partial(jax.jit, static_argnums=0)
def _derivatives(
    family: Family,
    shape: Float[Array, "shape"],
    y: Num[Array, "row"],
    predictor: Float[Array, "row"],
) -> Float[Array, "4 row"]:
    functions = [lambda eta: -family.kernel(y, eta, shape)]
    for _ in range(3):
        functions.append(_derivative_of(functions[-1]))
    return jnp.stack([function(predictor) for function in functions])


@partial(jax.jit, static_argnums=0)
def _shape_gradients(
    family: Family,
    shape: Float[Array, "shape"],
    y: Num[Array, "row"],
    predictor: Float[Array, "row"],
    first_weights: Float[Array, "row"],
    second_weights: Float[Array, "row"],
) -> Float[Array, "shape row"]:
    def weighted_sum(shape: Float[Array, "shape"]) -> Float[Array, "row"]:
        value, first, second, _ = _derivatives(family, shape, y, predictor)
        return value + first_weights * first + second_weights * second

    return jax.jacfwd(weighted_sum)(shape).T


@partial(jax.jit, static_argnums=0)
def _normaliser(
    family: Family, shape: Float[Array, "shape"], y: Num[Array, "row"]
) -> Float[Array, "shape+1 row"]:
    """Returns minus each row's normaliser, and below it the gradient of that in the shape."""
    jacobian = jax.jacfwd(partial(family.normaliser, y))(shape)
    return -jnp.vstack([family.normaliser(y, shape), jacobian.T])


def _in_chunks(
    function: Callable[..., Float[Array, "output chunk"]], columns: Sequence[Num[np.ndarray, "row"]]
) -> Float[np.ndarray, "output row"]:
    """Returns `function(*columns)`, computed a chunk of rows at a time.

    Chunks have one of two lengths, so that data of any size share their compilations.
    """
    n_rows = columns[0].size
    size = _SHORT_CHUNK if n_rows <= 4 * _SHORT_CHUNK else _LONG_CHUNK
    padded = [np.pad(column, (0, -n_rows % size), "edge").reshape(-1, size) for column in columns]
    results = [function(*chunk) for chunk in zip(*padded, strict=True)]
    return np.concatenate(results, axis=-1)[:, :n_rows]


class RowLikelihood:
    """Each category of rows has shape parameters of its own, which follow one another."""

    def __init__(
        self,
        family: Family,
        y: Num[np.ndarray, "row"],
        categories: Int[np.ndarray, "row"] | None = None,
    ) -> None:
        self.family = family
        self.y = y
        self._category_rows: list[_Selection] = [slice(None)]
        if categories is not None and categories.any():
            codes = range(categories.max() + 1)
            self._category_rows = [np.flatnonzero(categories == code) for code in codes]
        # The normaliser is costly, and has no predictor, so each distinct y is evaluated once.
        self._distinct_y = [np.unique(y[rows], return_counts=True) for rows in self._category_rows]
        self._last_normaliser: tuple[bytes, Float[np.ndarray, "output"]] | None = None

    def _by_category(
        self, shape: Float[np.ndarray, "shape"]
    ) -> Iterator[tuple[_Selection, Float[np.ndarray, "category_shape"]]]:
        """Yields each category's rows, and its part of the shape."""
        return zip(self._category_rows, np.split(shape, len(self._category_rows)), strict=True)

    def _by_row(
        self,
        function: Callable[..., object],
        shape: Float[np.ndarray, "shape"],
        columns: Sequence[Num[np.ndarray, "row"]],
    ) -> Float[np.ndarray, "*output row"]:
        """Returns `function(shape, *columns)` of each category, put back in the rows' order."""
        parts = [
            np.asarray(function(category_shape, *(column[rows] for column in columns)))
            for rows, category_shape in self._by_category(shape)
        ]
        if len(parts) == 1:
            return parts[0]
        result = np.empty((*parts[0].shape[:-1], self.y.size))
        for rows, part in zip(self._category_rows, parts, strict=True):
            result[..., rows] = part
        return result

    def initial_shape(self) -> Float[np.ndarray, "shape"]:
        """Returns the shape parameters to start from."""
        parts = [self.family.initial_shape(self.y[rows]) for rows in self._category_rows]
        return np.concatenate(parts)

    def natural(self, shape: Float[np.ndarray, "shape"]) -> Float[np.ndarray, "shape"]:
        """Returns the shape parameters on their natural scale."""
        return np.concatenate([self.family.natural(part) for _, part in self._by_category(shape)])

    def variance(
        self, mean: Float[np.ndarray, "row"], shape: Float[np.ndarray, "shape"]
    ) -> Float[np.ndarray, "row"]:
        """Returns the variance of each row's response."""
        return self._by_row(lambda part, means: self.family.variance(means, part), shape, [mean])

    def cdf_limits(
        self, mean: Float[np.ndarray, "row"], shape: Float[np.ndarray, "shape"]
    ) -> Float[np.ndarray, "2 row"]:
        """Returns P(Y < y) and P(Y <= y)."""
        return self._by_row(
            lambda part, y, means: self.family.cdf_limits(y, means, part), shape, [self.y, mean]
        )

    def derivatives(
        self, predictor: Float[np.ndarray, "row"], shape: Float[np.ndarray, "shape"]
    ) -> Float[np.ndarray, "4 row"]:
        """Returns l, and its first three derivatives in the predictor."""

        def of_category(
            category_shape: Float[np.ndarray, "shape"],
            y: Num[np.ndarray, "row"],
            predictor: Float[np.ndarray, "row"],
        ) -> Float[np.ndarray, "4 row"]:
            return _in_chunks(partial(_derivatives, self.family, category_shape), [y, predictor])

        return self._by_row(of_category, shape, [self.y, predictor])

    def shape_gradient(
        self,
        predictor: Float[np.ndarray, "row"],
        shape: Float[np.ndarray, "shape"],
        first_weights: Float[np.ndarray, "row"],
        second_weights: Float[np.ndarray, "row"],
    ) -> Float[np.ndarray, "shape"]:
        """Returns d/dshape of c + sum(l + first_weights l' + second_weights l'')."""
        if not shape.size:
            return shape
        columns = self.y, predictor, first_weights, second_weights
        of_kernel = []
        for rows, category_shape in self._by_category(shape):
            gradients = partial(_shape_gradients, self.family, category_shape)
            of_kernel.append(_in_chunks(gradients, [column[rows] for column in columns]).sum(1))
        return np.concatenate(of_kernel) + self.normaliser(shape)[1:]

    def normaliser(self, shape: Float[np.ndarray, "shape"]) -> Float[np.ndarray, "shape+1"]:
        """Returns c, followed by its gradient in the shape."""
        if not shape.size:
            return np.zeros(1)
        if self._last_normaliser is None or self._last_normaliser[0] != shape.tobytes():
            sums = []
            categories = zip(self._distinct_y, self._by_category(shape), strict=True)
            for (values, counts), (_, category_shape) in categories:
                by_value = _in_chunks(partial(_normaliser, self.family, category_shape), [values])
                sums.append(by_value @ counts)
            by_category = np.array(sums)
            result = np.append(by_category[:, 0].sum(), by_category[:, 1:])
            self._last_normaliser = shape.tobytes(), result
        return self._last_normaliser[1]

    def total(
        self, predictor: Float[np.ndarray, "row"], shape: Float[np.ndarray, "shape"]
    ) -> float:
        """Returns the negative log likelihood of all the rows."""
        return float(self.derivatives(predictor, shape)[0].sum() + self.normaliser(shape)[0])
