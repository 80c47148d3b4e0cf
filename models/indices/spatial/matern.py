"""The precision of Matern fields and its derivatives, by JAX.

    Q = K C^-1 K / (4 pi kappa^2),    K = kappa^2 C + G,    range = sqrt(8) / kappa

C is the mesh's diagonal mass matrix, and G is its stiffness matrix under the anisotropy H. That is
a field with an SD of one. A model's field has the Kronecker product of Q with the inverse
covariances of its categories and of its years.
"""

import dataclasses
from functools import partial
from types import ModuleType
from typing import NamedTuple

import numpy as np

from models.arrays import Array, Float, Int
from models.jax64 import jax, jnp


class FiniteElements(NamedTuple):
    mass: Float[Array, "vertex"]  # the diagonal of C
    stiffness: Float[Array, "3 vertex vertex"]  # the parts of G that H's xx, xy and yy multiply
    neighbours: tuple[Int[Array, "pair"], ...]  # the rows and the columns where Q is not zero


@dataclasses.dataclass(frozen=True)
class FieldStructure:
    """Which fields a model has, and so which parameters."""

    categories: int
    steps: int
    spatial: bool
    yearly: str  # "off", "iid", "ar1" or "random_walk"
    anisotropy: bool
    # Sampled years that are g steps apart have the correlation rho^g. If every g is even, the
    # likelihood cannot tell rho from -rho, and the positive one is taken.
    even_gaps: bool = False
    # They are left out of comparisons, so that other gaps need no new compilation.
    gaps: tuple[int, ...] = dataclasses.field(default=(), compare=False)

    @property
    def starting_rho(self) -> float:
        """On the working scale. At rho = 0, rho^g has no gradient unless g = 1."""
        if max(self.gaps, default=1) == 1:
            return 0.0
        return float(np.arctanh(0.5 ** (1 / np.median(self.gaps))))

    @property
    def fields(self) -> list[str]:
        """The names of the fields that are on."""
        is_on = {"spatial": self.spatial, "yearly": self.yearly != "off"}
        return [name for name in is_on if is_on[name]]

    @property
    def counts(self) -> dict[str, int]:
        """The size of each parameter, in order. The range and SDs are logs, and rho is an atanh."""
        counts = {"range": 1, "anisotropy": 2 if self.anisotropy else 0}
        for field in self.fields:
            counts[f"sd_{field}"] = self.categories
            counts[f"correlation_{field}"] = self.categories * (self.categories - 1) // 2
        counts["rho"] = 1 if self.yearly == "ar1" else 0
        return counts

    def split(self, parameters: Float[Array, "parameter"]) -> dict[str, Float[Array, "_value"]]:
        """Returns the working parameters by name."""
        by_name = {}
        start = 0
        for name, count in self.counts.items():
            by_name[name] = parameters[start : start + count]
            start += count
        if self.even_gaps:
            by_name["rho"] = abs(by_name["rho"])
        return by_name

    def correlation_root(
        self, below_diagonal: Float[Array, "category_pair"], xp: ModuleType = np
    ) -> Float[Array, "category category"]:
        """Returns the Cholesky factor of the correlations between categories.

        Any numbers below a diagonal of ones will do, as the rows are then scaled to length one.
        """
        size = self.categories
        flat_indices = np.ravel_multi_index(np.tril_indices(size, -1), (size, size))
        scatter = np.eye(size * size)[flat_indices]
        root = np.eye(size) + (below_diagonal @ scatter).reshape(size, size)
        return root / xp.sqrt((root**2).sum(1, keepdims=True))


def anisotropy_matrix(h: Float[Array, "parameter"], xp: ModuleType = np) -> Float[Array, "3"]:
    """Returns the xx, xy and yy of H, whose determinant is one. With no parameters, H = I.

    xx = exp(h_0),    xy = h_1,    yy = (1 + h_1^2) / exp(h_0)
    """
    if not h.size:
        return np.array([1.0, 0.0, 1.0])
    return xp.stack([xp.exp(h[0]), h[1], (1 + h[1] ** 2) * xp.exp(-h[0])])


def _between_years(
    structure: FieldStructure, atanh_rho: Float[Array, "parameter"]
) -> tuple[Float[Array, "step"], Float[Array, ""], Float[Array, ""]]:
    """Returns the diagonal, the off-diagonal and the log determinant of the years' precision.

    A random walk has (2, ..., 2, 1) and -1. A stationary AR(1) with a variance of one has

        (1, 1 + rho^2, ..., 1 + rho^2, 1) / (1 - rho^2)    and    -rho / (1 - rho^2)
    """
    steps = structure.steps
    is_first, is_last = np.eye(steps)[[0, -1]]
    if structure.yearly == "random_walk":
        return 2 - is_last, -1.0, 0.0
    if structure.yearly != "ar1":
        return np.ones(steps), 0.0, 0.0
    rho = jnp.tanh(atanh_rho[0])
    inflation = jnp.cosh(atanh_rho[0]) ** 2  # 1 / (1 - rho^2)
    diagonal = inflation * (1 + rho**2 * (1 - is_first - is_last))
    return diagonal, -rho * inflation, (steps - 1) * jnp.log(inflation)


class Precisions(NamedTuple):
    values: dict[str, Float[Array, "category category pair"]]  # of each field, in one year
    diagonal: Float[Array, "step"]  # of the precision between years
    off_diagonal: Float[Array, ""]  # likewise
    half_log_det: Float[Array, ""]  # of the precision of all the fields together


@partial(jax.jit, static_argnums=0)
def precisions(
    structure: FieldStructure, elements: FiniteElements, parameters: Float[Array, "parameter"]
) -> Precisions:
    """Returns the fields' precisions, at the pairs of vertices where they are not zero."""
    named = structure.split(parameters)
    vertex_count = elements.mass.size
    kappa2 = 8 * jnp.exp(-2 * named["range"][0])
    operator = jnp.tensordot(anisotropy_matrix(named["anisotropy"], jnp), elements.stiffness, 1)
    operator += jnp.diag(kappa2 * elements.mass)  # K
    unit = (operator / elements.mass @ operator)[elements.neighbours] / (4 * np.pi * kappa2)  # Q
    # log det Q = 2 log det K - log det(4 pi kappa^2 C)
    unit_log_det = 4 * jnp.log(jnp.diagonal(jnp.linalg.cholesky(operator))).sum()
    unit_log_det -= jnp.log(4 * np.pi * kappa2 * elements.mass).sum()
    diagonal, off_diagonal, years_log_det = _between_years(structure, named["rho"])
    log_det = structure.categories * vertex_count * years_log_det
    values = {}
    for field in structure.fields:
        root = structure.correlation_root(named[f"correlation_{field}"], jnp)
        root = jnp.exp(named[f"sd_{field}"])[:, None] * root
        values[field] = jnp.linalg.inv(root @ root.T)[:, :, None] * unit
        field_log_det = (
            structure.categories * unit_log_det
            - 2 * vertex_count * jnp.log(jnp.diagonal(root)).sum()
        )
        log_det += field_log_det * (structure.steps if field == "yearly" else 1)
    return Precisions(
        values=values,
        diagonal=jnp.asarray(diagonal),
        off_diagonal=jnp.asarray(off_diagonal),
        half_log_det=log_det / 2,
    )


@partial(jax.jit, static_argnums=0)
def precisions_vjp(
    structure: FieldStructure,
    elements: FiniteElements,
    parameters: Float[Array, "parameter"],
    cotangent: Precisions,
) -> Float[Array, "parameter"]:
    """Returns a function's gradient by the parameters, from its derivatives by the precisions."""
    _, vjp = jax.vjp(partial(precisions, structure, elements), parameters)
    return vjp(cotangent)[0]
