"""The precision of Matern fields and its derivatives, by JAX.

    Q = (kappa^2 C + G) C^-1 (kappa^2 C + G) / (4 pi kappa^2),    range = sqrt(8) / kappa

A field's precision is that, times the inverse covariances of its categories and of its years.
"""

import dataclasses
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from models.jax64 import jax, jnp


class Elements(NamedTuple):
    mass: Any
    stiffness: Any
    neighbours: Any


@dataclasses.dataclass(frozen=True)
class Structure:
    categories: int
    steps: int
    spatial: bool
    yearly: str
    anisotropy: bool
    # Sampled years that are g steps apart have the correlation rho^g. If every g is even, the
    # likelihood cannot tell rho from -rho, and the positive one is taken.
    even_gaps: bool = False
    gaps: tuple[int, ...] = dataclasses.field(
        default=(), compare=False
    )  # No compilation hangs on them.

    @property
    def first_rho(self) -> float:
        """On the working scale. At rho = 0, rho^g has no gradient unless g = 1."""
        if max(self.gaps, default=1) == 1:
            return 0.0
        return float(np.arctanh(0.5 ** (1 / np.median(self.gaps))))

    @property
    def fields(self) -> list[str]:
        return ["spatial"] * self.spatial + ["yearly"] * (self.yearly != "off")

    @property
    def counts(self) -> dict[str, int]:
        """Of the parameters, in their order. The range and the SDs are logs."""
        counts = {"range": 1, "anisotropy": 2 * self.anisotropy}
        for field in self.fields:
            counts[f"sd_{field}"] = self.categories
            counts[f"correlation_{field}"] = self.categories * (self.categories - 1) // 2
        return counts | {"rho": int(self.yearly == "ar1")}

    def split(self, parameters: Any) -> dict[str, Any]:
        ends = np.cumsum(list(self.counts.values()))
        given = {
            n: parameters[end - c : end]
            for (n, c), end in zip(self.counts.items(), ends, strict=True)
        }
        return given | {"rho": abs(given["rho"])} if self.even_gaps else given

    def correlation_root(self, given: Any, xp: Any = np) -> Any:
        """Any numbers give a correlation matrix, as the rows are scaled to length one."""
        size = self.categories
        places = np.eye(size * size)[np.ravel_multi_index(np.tril_indices(size, -1), (size, size))]
        root = np.eye(size) + (given @ places).reshape(size, size)
        return root / xp.sqrt((root**2).sum(1, keepdims=True))


def stretch(given: Any, xp: Any = np) -> Any:
    """H's xx, xy and yy. Its determinant is one."""
    if not given.size:
        return np.array([1.0, 0.0, 1.0])
    return xp.stack([xp.exp(given[0]), given[1], (1 + given[1] ** 2) * xp.exp(-given[0])])


def _between_years(structure: Structure, given: Any) -> tuple[Any, Any, Any]:
    """The diagonal, the entry beside it, and the log determinant."""
    steps, first, last = structure.steps, *np.eye(structure.steps)[[0, -1]]
    if structure.yearly == "random_walk":
        return 2 - last, -1.0, 0.0
    if structure.yearly != "ar1":
        return np.ones(steps), 0.0, 0.0
    rho, inflation = jnp.tanh(given[0]), jnp.cosh(given[0]) ** 2
    diagonal = inflation * (1 + rho**2 * (1 - first - last))
    return diagonal, -rho * inflation, (steps - 1) * jnp.log(inflation)


class Precisions(NamedTuple):
    values: dict[str, Any]  # of each field: [category, category, pair of neighbours]
    diagonal: Any
    beside: Any
    half_log_det: Any


@partial(jax.jit, static_argnums=0)
def precisions(structure: Structure, elements: Elements, parameters: Any) -> Precisions:
    given, size = structure.split(parameters), elements.mass.size
    kappa2 = 8 * jnp.exp(-2 * given["range"][0])
    operator = jnp.tensordot(stretch(given["anisotropy"], jnp), elements.stiffness, 1)
    operator += jnp.diag(kappa2 * elements.mass)
    unit = (operator / elements.mass @ operator)[elements.neighbours] / (4 * np.pi * kappa2)
    log_det = 4 * jnp.log(jnp.diagonal(jnp.linalg.cholesky(operator))).sum()
    log_det -= jnp.log(4 * np.pi * kappa2 * elements.mass).sum()
    diagonal, beside, over_years = _between_years(structure, given["rho"])
    values, total = {}, structure.categories * size * over_years
    for field in structure.fields:
        root = structure.correlation_root(given[f"correlation_{field}"], jnp)
        root = jnp.exp(given[f"sd_{field}"])[:, None] * root
        values[field] = jnp.linalg.inv(root @ root.T)[:, :, None] * unit
        own = structure.categories * log_det - 2 * size * jnp.log(jnp.diagonal(root)).sum()
        total += own * (structure.steps if field == "yearly" else 1)
    return Precisions(values, jnp.asarray(diagonal), jnp.asarray(beside), total / 2)


@partial(jax.jit, static_argnums=0)
def pull_back(structure: Structure, elements: Elements, parameters: Any, by: Precisions) -> Any:
    """The gradient of a function, from its derivatives by the precisions."""
    return jax.vjp(partial(precisions, structure, elements), parameters)[1](by)[0]
