"""Annotations that state an array's type and shape, as in `Float[Array, "year age"]`.

They are jaxtyping's. `*batch` stands for any leading axes, `#` marks an axis that may be
broadcast, and `""` is a single number. `make test` checks these shapes as the code runs.
"""

from typing import TYPE_CHECKING, Any, TypeAlias

import jaxtyping
from jaxtyping import Bool, Float, Int, Num, Shaped

if TYPE_CHECKING:
    from jaxtyping import PyTree

__all__ = ["Array", "Bool", "Float", "Int", "Num", "PyTree", "Shaped"]

# An array of NumPy or of JAX: most of our arrays are laid out by one and traced by the other. They
# have no common type, so mypy is not asked to follow them. Where only NumPy will do, write
# `Float[np.ndarray, ...]`.
Array: TypeAlias = Any


def __getattr__(name: str) -> Any:
    """`PyTree` imports JAX, which a run with nothing to compute must not wait for."""
    if name == "PyTree":
        return jaxtyping.PyTree
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
