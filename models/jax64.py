"""JAX in double precision. Models import it from here, so none can run in float32."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata

jax.config.update("jax_enable_x64", True)

__all__ = ["SMALL_ARRAY_OPTIONS", "jax", "jnp", "single_kernel", "sum_over_rows"]


# For programs made of many operations on small arrays. These halve the time to compile, and
# the result runs no slower. XLA aborts if it hoists a loop inside a `single_kernel`.
SMALL_ARRAY_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": "tree_reduction_rewriter,small-while-loop-hoisting",
    "xla_backend_optimization_level": 2,
}


_NEVER = -1.234567e300


def single_kernel(function: Callable[..., Any], *arguments: Any) -> Any:
    """Calls a function as one CPU kernel, within a program compiled with SMALL_ARRAY_OPTIONS.

    XLA otherwise dispatches each small operation apart, which costs more than its arithmetic.
    Inside, write products as `matrix @ vector`: other forms are several times slower.
    """
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    inputs = [jnp.asarray(x) for x in (*traced.consts, *jax.tree.leaves(arguments))]

    def kernel(given: list[Any]) -> list[Any]:
        values = [jnp.zeros_like(x) if g is None else g for x, g in zip(inputs, given, strict=True)]
        closed = len(traced.consts)
        first, *rest = jax.core.eval_jaxpr(traced.jaxpr, values[:closed], *values[closed:])
        # XLA aborts the process if it finds that a kernel has no use for an input. So each has one.
        probe = sum(x.ravel()[0].astype(float) for x in given if x is not None)
        return [jnp.where(probe == _NEVER, jnp.zeros_like(first), first), *rest]

    outputs = jax.jit(kernel)([x if x.size else None for x in inputs])
    outputs = set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def sum_over_rows(term: Callable[[Any, Any], Any], rows: Any, count: Any, shared: Any) -> Any:
    """The sum of `term(row, shared)` over the first `count` rows, differentiable in `shared`.

    JAX cannot reverse a loop whose length is data, so this one sums the gradient as it goes.
    """
    return _sum_with_gradient(term, rows, count, shared)[0]


def _sum_with_gradient(term: Callable[[Any, Any], Any], rows: Any, count: Any, shared: Any) -> Any:
    def add(number: Any, totals: Any) -> Any:
        row = jax.tree.map(lambda column: column[number], rows)
        return jax.tree.map(jnp.add, totals, jax.value_and_grad(term, 1)(row, shared))

    return jax.lax.fori_loop(0, count, add, (0.0, jax.tree.map(jnp.zeros_like, shared)))


sum_over_rows.defvjp(
    _sum_with_gradient,
    lambda _, gradient, scale: (None, None, jax.tree.map(lambda part: scale * part, gradient)),
)
