"""Annotations that state an array's type and shape, as in `Float[Array, "year age"]`.

They are jaxtyping's. `*batch` stands for any leading axes, `#` marks an axis that may be
broadcast, and `""` is a single number. The unit tests check these shapes on every call.
"""

from typing import Any, TypeAlias

from jaxtyping import Bool, Float, Int, Num, PyTree, Shaped

__all__ = ["Array", "Bool", "Float", "Int", "Num", "PyTree", "Shaped"]

# An array of NumPy or of JAX: most of our arrays are laid out by one and traced by the other. They
# have no common type, so mypy is not asked to follow them. Where only NumPy will do, write
# `Float[np.ndarray, ...]`.
Array: TypeAlias = Any
