"""JAX in double precision. Models import it from here, so none can run in float32."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata

jax.config.update("jax_enable_x64", True)

__all__ = ["SMALL_ARRAY_OPTIONS", "jax", "jnp", "single_kernel"]


# For programs made of many operations on small arrays. These halve the time to compile, and
# the result runs no slower. XLA aborts if it hoists a loop inside a `single_kernel`.
SMALL_ARRAY_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": "tree_reduction_rewriter,small-while-loop-hoisting",
    "xla_backend_optimization_level": 1,
}


def single_kernel(function: Callable[..., Any], *arguments: Any) -> Any:
    """Calls a function as one CPU kernel, within a program compiled with SMALL_ARRAY_OPTIONS.

    XLA otherwise dispatches each small operation apart, which costs more than its arithmetic.
    Inside, write products as `matrix @ vector`: other forms are several times slower.
    """
    result = jax.jit(function)(*arguments)
    return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")
