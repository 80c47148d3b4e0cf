"""JAX in double precision. Models import it from here, so none can run in float32."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata

jax.config.update("jax_enable_x64", True)

__all__ = ["SMALL_ARRAY_OPTIONS", "jax", "jnp", "single_kernel"]


# On small arrays these halve the time to compile, and the result runs no slower.
SMALL_ARRAY_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": "tree_reduction_rewriter",
    "xla_backend_optimization_level": 1,
}


def single_kernel(function: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """A scalar `function(position, data)` whose value and gradient run as one CPU kernel.

    XLA otherwise dispatches each of a hundred small operations apart, to several threads,
    which costs more than the arithmetic. The hint changes no value.
    """
    both = jax.jit(jax.value_and_grad(function))
    wrapped = jax.custom_jvp(function)

    @wrapped.defjvp
    def _(primals: Any, tangents: Any) -> Any:
        value, gradient = set_xla_metadata(
            both(*primals), xla_cpu_small_call="true", inlineable="false"
        )
        return value, (gradient * tangents[0]).sum()

    return wrapped
