"""JAX in double precision. Models import it from here, so none can run in float32.

Our models make many operations on small arrays, for which there are two paths:

- The tuned path uses options of XLA, and parts of JAX, that are not a stable interface.
- The plain path is ordinary JAX. It is slower, gives the same values to rounding, and can also be
  differentiated in forward mode.

A process chooses once, at its first compilation. It takes the plain path if the installed JAX
refuses the tuned one, or if the environment has OTOLITH_PLAIN_JAX=1.
"""

import os
import threading
import warnings
from collections.abc import Callable
from functools import cache, partial, wraps
from typing import Any

import jax
import jax.numpy as jnp

from models.arrays import Array, Float, Int, PyTree

jax.config.update("jax_enable_x64", True)

__all__ = [
    "jax",
    "jnp",
    "kernel_scan",
    "on_plain_path",
    "single_kernel",
    "small_array_jit",
    "sum_over_rows",
]

# These halve the time to compile, and the result runs no slower. XLA aborts if it hoists a loop
# inside a `single_kernel`.
SMALL_ARRAY_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_disable_hlo_passes": "tree_reduction_rewriter,small-while-loop-hoisting",
    "xla_backend_optimization_level": 2,
}
_IMPOSSIBLE_SUM = -1.234567e300
# The sampler compiles on one thread while the optimiser does on another.
_CHOOSING = threading.Lock()

# (shared, carry, varied, constant) -> (the next carry, this step's output)
ScanStep = Callable[[PyTree, PyTree, PyTree, PyTree], tuple[PyTree, PyTree]]
# (row, shared) -> a number
RowTerm = Callable[[PyTree, PyTree], Float[Array, ""]]


def on_plain_path() -> bool:
    """Returns whether this process uses ordinary JAX. The first call decides, and may warn."""
    with _CHOOSING:
        return _choose_plain_path()


@cache
def _choose_plain_path() -> bool:
    if os.environ.get("OTOLITH_PLAIN_JAX", "") not in ("", "0"):
        return True
    try:
        _compile_smallest_tuned_program()
    except Exception as error:  # A private interface may change in any way.
        cause = str(error).partition("\n")[0]
        warnings.warn(
            f"JAX {jax.__version__} refuses Otolith's compiler options ({cause}). Models will use "
            "ordinary JAX, which is slower. Estimates agree to rounding, and posteriors to Monte "
            "Carlo error. Install the JAX that Otolith pins, or set OTOLITH_PLAIN_JAX=1 to accept "
            "this without a warning.",
            RuntimeWarning,
            stacklevel=1,
        )
        return True
    return False


def _compile_smallest_tuned_program() -> None:
    """Uses every private interface once. It runs nothing, so it may be called while tracing."""
    program = jax.jit(partial(_tuned_kernel, jnp.negative), compiler_options=SMALL_ARRAY_OPTIONS)
    program.lower(jax.ShapeDtypeStruct((2,), float)).compile()


def small_array_jit(function: Callable[..., Any], **jit_options: Any) -> Callable[..., Any]:
    """Returns `jax.jit(function, **jit_options)`, with SMALL_ARRAY_OPTIONS on the tuned path.

    JAX takes compiler options only for a whole program, so no traced function may call the result.
    """
    plain = jax.jit(function, **jit_options)

    @cache
    def tuned() -> Callable[..., Any]:
        return jax.jit(function, compiler_options=SMALL_ARRAY_OPTIONS, **jit_options)

    @wraps(function)
    def compiled(*arguments: Any, **named: Any) -> Any:
        chosen = plain if on_plain_path() else tuned()
        return chosen(*arguments, **named)

    return compiled


def single_kernel(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """Returns `function(*arguments)`, as one CPU kernel of a program under `small_array_jit`.

    XLA otherwise dispatches each small operation apart, which costs more than its arithmetic.
    Inside, write products as `matrix @ vector`: other forms are several times slower.
    """
    if on_plain_path():
        return function(*arguments)
    return _tuned_kernel(function, *arguments)


def _tuned_kernel(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    from jax.experimental.xla_metadata import set_xla_metadata  # A later JAX may not have it.

    traced, output_shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    inputs = [jnp.asarray(leaf) for leaf in (*traced.consts, *jax.tree.leaves(arguments))]
    n_constants = len(traced.consts)

    def kernel(operands: list[PyTree]) -> list[PyTree]:
        """An empty input is not passed in: its operand is None."""
        values = [
            jnp.zeros_like(original) if operand is None else operand
            for original, operand in zip(inputs, operands, strict=True)
        ]
        first, *rest = jax.core.eval_jaxpr(
            traced.jaxpr, values[:n_constants], *values[n_constants:]
        )
        # XLA aborts the process if it finds that a kernel has no use for an input. So the first
        # output depends on them all, through a condition that is never true.
        total = sum(operand.ravel()[0].astype(float) for operand in operands if operand is not None)
        return [jnp.where(total == _IMPOSSIBLE_SUM, jnp.zeros_like(first), first), *rest]

    outputs = jax.jit(kernel)([array if array.size else None for array in inputs])
    outputs = set_xla_metadata(outputs, xla_cpu_small_call="true", inlineable="false")
    return jax.tree.unflatten(jax.tree.structure(output_shapes), outputs)


def sum_over_rows(
    term: RowTerm, rows: PyTree, count: Int[Array, ""], shared: PyTree
) -> Float[Array, ""]:
    """Returns the sum of `term(row, shared)` over the first `count` rows.

    It is differentiable in `shared`. The later rows are never evaluated.
    """
    if not on_plain_path():
        return _tuned_sum(term, rows, count, shared)

    def term_or_zero(numbered_row: tuple[Int[Array, ""], PyTree]) -> Float[Array, ""]:
        number, row = numbered_row
        return jax.lax.cond(number < count, lambda: term(row, shared), lambda: jnp.zeros(()))

    numbers = jnp.arange(len(jax.tree.leaves(rows)[0]))
    return jax.lax.map(term_or_zero, (numbers, rows)).sum()


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _tuned_sum(
    term: RowTerm, rows: PyTree, count: Int[Array, ""], shared: PyTree
) -> Float[Array, ""]:
    """JAX cannot reverse a loop whose length is data, so this one sums the gradient as it goes."""
    return _sum_with_gradient(term, rows, count, shared)[0]


def _sum_with_gradient(
    term: RowTerm, rows: PyTree, count: Int[Array, ""], shared: PyTree
) -> tuple[Float[Array, ""], PyTree]:
    def add_row(number: Int[Array, ""], totals: PyTree) -> PyTree:
        row = jax.tree.map(lambda column: column[number], rows)
        return jax.tree.map(jnp.add, totals, jax.value_and_grad(term, 1)(row, shared))

    return jax.lax.fori_loop(0, count, add_row, (0.0, jax.tree.map(jnp.zeros_like, shared)))


def _sum_vjp(
    term: RowTerm, gradient: PyTree, cotangent: Float[Array, ""]
) -> tuple[None, None, PyTree]:
    return None, None, jax.tree.map(lambda part: cotangent * part, gradient)


_tuned_sum.defvjp(_sum_with_gradient, _sum_vjp)


def kernel_scan(
    step: ScanStep, shared: PyTree, first: PyTree, varied: PyTree, constant: PyTree
) -> tuple[PyTree, PyTree]:
    """Returns the last carry and the stacked outputs of `step(shared, carry, varied, constant)`.

    `varied` and `constant` have a row for each step, and `constant` is not differentiated. On the
    tuned path the scan is one kernel, as is its gradient, which runs each step again and so stores
    only the carries.
    """
    if not on_plain_path():
        return _tuned_scan(step, shared, first, varied, constant)
    rows = (varied, jax.lax.stop_gradient(constant))
    return jax.lax.scan(lambda carry, row: step(shared, carry, *row), first, rows)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _tuned_scan(
    step: ScanStep, shared: PyTree, first: PyTree, varied: PyTree, constant: PyTree
) -> tuple[PyTree, PyTree]:
    return _scan_forward(step, shared, first, varied, constant)[0]


def _scan_forward(
    step: ScanStep, shared: PyTree, first: PyTree, varied: PyTree, constant: PyTree
) -> tuple[PyTree, PyTree]:
    """Returns the scan's result, and what `_scan_vjp` needs of it."""

    def forward(shared: PyTree, first: PyTree, rows: PyTree) -> PyTree:
        def step_keeping_carry(carry: PyTree, row: PyTree) -> PyTree:
            next_carry, output = step(shared, carry, *row)
            return next_carry, (carry, output)

        return jax.lax.scan(step_keeping_carry, first, rows)

    last, (carries, outputs) = _tuned_kernel(forward, shared, first, (varied, constant))
    return (last, outputs), (shared, carries, varied, constant)


def _scan_vjp(step: ScanStep, saved: PyTree, cotangents: PyTree) -> PyTree:
    """`d_x` is the cotangent of x: the gradient of the final result with respect to it."""

    def backward(shared: PyTree, rows: PyTree, d_last: PyTree) -> PyTree:
        def step_back(totals: PyTree, row: PyTree) -> PyTree:
            d_shared_so_far, d_next_carry = totals
            carry, varied, constant, d_output = row

            def this_step(shared: PyTree, carry: PyTree, varied: PyTree) -> PyTree:
                return step(shared, carry, varied, constant)

            _, pullback = jax.vjp(this_step, shared, carry, varied)
            d_shared, d_carry, d_varied = pullback((d_next_carry, d_output))
            return (jax.tree.map(jnp.add, d_shared_so_far, d_shared), d_carry), d_varied

        totals = (jax.tree.map(jnp.zeros_like, shared), d_last)
        return jax.lax.scan(step_back, totals, rows, reverse=True)

    shared, carries, varied, constant = saved
    d_last, d_outputs = cotangents
    rows = (carries, varied, constant, d_outputs)
    (d_shared, d_first), d_varied = _tuned_kernel(backward, shared, rows, d_last)
    return d_shared, d_first, d_varied, None


_tuned_scan.defvjp(_scan_forward, _scan_vjp)
