"""JAX in double precision. Models import it from here, so none can run in float32."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax.experimental.xla_metadata import set_xla_metadata

jax.config.update("jax_enable_x64", True)

__all__ = ["SMALL_ARRAY_OPTIONS", "jax", "jnp", "kernel_scan", "single_kernel", "sum_over_rows"]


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


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def kernel_scan(step: Callable[..., Any], shared: Any, first: Any, varied: Any, given: Any) -> Any:
    """A scan of `step(shared, carry, varied, given)` that is one kernel, as is its gradient.

    `given` is not differentiated. Each step is run again on the way back, which stores nothing.
    """
    return _scan_forward(step, shared, first, varied, given)[0]


def _scan_forward(
    step: Callable[..., Any], shared: Any, first: Any, varied: Any, given: Any
) -> Any:
    def forward(shared: Any, first: Any, rows: Any) -> Any:
        def one(carry: Any, row: Any) -> Any:
            following, output = step(shared, carry, *row)
            return following, (carry, output)

        return jax.lax.scan(one, first, rows)

    last, (carries, outputs) = single_kernel(forward, shared, first, (varied, given))
    return (last, outputs), (shared, carries, varied, given)


def _scan_back(step: Callable[..., Any], saved: Any, by: Any) -> Any:
    def back(shared: Any, rows: Any, by_last: Any) -> Any:
        def one(sums: Any, row: Any) -> Any:
            carry, varied, given, by_output = row
            pull = jax.vjp(lambda *some: step(*some, given), shared, carry, varied)[1]
            by_shared, by_carry, by_varied = pull((sums[1], by_output))
            return (jax.tree.map(jnp.add, sums[0], by_shared), by_carry), by_varied

        return jax.lax.scan(
            one, (jax.tree.map(jnp.zeros_like, shared), by_last), rows, reverse=True
        )

    (by_shared, by_first), by_varied = single_kernel(back, saved[0], (*saved[1:], by[1]), by[0])
    return by_shared, by_first, by_varied, None


kernel_scan.defvjp(_scan_forward, _scan_back)
