"""BlackJAX's NUTS, with a warm-up in which all chains learn one metric and one flow."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import blackjax
import numpy as np
from blackjax.adaptation.step_size import dual_averaging_adaptation

from models.inference import flow as flows
from models.jax64 import jax, jnp, single_kernel, small_array_jit

# Chains advance in pieces of this length, so one compilation serves any number of draws.
_PIECE = 500
# Warm-up only has to explore, so all but its last window take longer steps.
_EXPLORING_ACCEPT = 0.9
# Beyond this many standard deviations towards the neck, most steps are short ones.
_NECK_STARTS, _NECK_SHARPNESS, _SHORT_STEP = 1.8, 3.5, 0.5
_COMPILERS = ThreadPoolExecutor(2)
_COMPILATIONS: dict[tuple[Any, ...], Future[None]] = {}


@dataclass(frozen=True)
class Target:
    """A density to sample. `log_density(position, data)` is compiled once for each data shape."""

    log_density: Callable[[Any, Any], Any]
    data: Any
    starts: np.ndarray  # [chain, coordinate]
    covariance_root: np.ndarray  # a first guess
    drivers: int  # how many leading coordinates shape the rest
    funnel: np.ndarray  # how the Hessian changes along the first, whose low end is the neck


class Trace(NamedTuple):
    """Arrays that start [chain, draw]."""

    position: Any
    gradient: Any
    divergent: Any


def _with_term(state: Any, term: Callable[[Any], Any]) -> Any:
    """A chain's state under a log density that has one more term."""
    value, gradient = jax.value_and_grad(term)(state.position)
    return state._replace(
        logdensity=state.logdensity + value, logdensity_grad=state.logdensity_grad + gradient
    )


@partial(small_array_jit, static_argnums=0)
def _advance(
    log_density: Callable[[Any, Any], Any],
    data: Any,
    flow: flows.Flow,
    root: Any,
    neck: Any,
    step_size: Any,
    target_accept: Any,
    count: Any,
    key: Any,
    start: Any,
) -> tuple[Trace, Any]:
    """`count` draws of one chain. The step size adapts if `target_accept` is above 0.

    A funnel's neck needs shorter steps than the rest. Whether a transition takes them is one more
    variable, likelier towards `neck`, and is drawn by Gibbs sampling: so the draws stay exact.
    """

    def whitened(offset: Any) -> Any:
        position, log_jacobian = flows.push(flow, start + root @ offset)
        return log_density(position, data) + log_jacobian

    depth, towards_neck = neck @ start, neck @ root

    def short_logit(offset: Any) -> Any:
        return _NECK_SHARPNESS * (depth + (towards_neck * offset).sum() - _NECK_STARTS)

    kernel = blackjax.nuts.build_kernel()
    begin, update, finish = dual_averaging_adaptation(target_accept)
    adapting, origin = target_accept > 0, jnp.zeros_like(start)

    def transition(number: Any, state: Any, size: Any) -> Any:
        choice_key, move_key = jax.random.split(jax.random.fold_in(key, number))
        short = jax.random.logistic(choice_key) < short_logit(state.position)

        def log_choice(offset: Any) -> Any:
            return jax.nn.log_sigmoid(jnp.where(short, 1, -1) * short_logit(offset))

        state, info = kernel(
            move_key,
            _with_term(state, log_choice),
            lambda offset: whitened(offset) + log_choice(offset),
            size * jnp.where(short, _SHORT_STEP, 1),
            origin + 1,
        )
        state = _with_term(state, lambda offset: -log_choice(offset))
        return state, info.is_divergent, info.acceptance_rate

    def draw(number: Any, carry: Any) -> Any:
        state, tuning, trace = carry
        size = jnp.where(adapting, jnp.exp(tuning.log_step_size), step_size)
        state, divergent, acceptance = single_kernel(transition, number, state, size)
        row = Trace(state.position, state.logdensity_grad, divergent)
        trace = jax.tree.map(lambda rows, value: rows.at[number].set(value), trace, row)
        return state, update(tuning, acceptance), trace

    vectors = jnp.zeros((_PIECE, start.size))
    empty = Trace(vectors, vectors, jnp.zeros(_PIECE, bool))
    first = (blackjax.nuts.init(origin, whitened), begin(step_size), empty)
    _, tuning, trace = jax.lax.fori_loop(0, count, draw, first)
    trace = trace._replace(position=start + trace.position @ root.T)
    return trace, jnp.where(adapting, finish(tuning), step_size)


def _power(matrix: np.ndarray, exponent: float) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-12 * values[-1]) ** exponent) @ vectors.T


def _improved_root(root: np.ndarray, trace: Trace) -> np.ndarray:
    """The geometric mean of the draws' covariance and the gradients' inverse covariance.

    Both estimate the metric, with errors that largely cancel: exactly so for a normal target.
    """
    size = len(root)
    offsets = np.linalg.solve(root, trace.position.reshape(-1, size).T)
    ridge = 5 / offsets.shape[1] * np.eye(size)
    spread = np.cov(offsets) + ridge
    curvature = np.cov((trace.gradient.reshape(-1, size) @ root).T) + ridge
    half, inverse_half = _power(curvature, 0.5), _power(curvature, -0.5)
    return root @ _power(inverse_half @ _power(half @ spread @ half, 0.5) @ inverse_half, 0.5)


def join(traces: list[Trace]) -> Trace:
    return Trace(*(np.concatenate(parts, axis=1) for parts in zip(*traces, strict=True)))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Chains:
    """Running chains. Each has its own random stream, so threads do not affect the draws."""

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        self._target, self._rng = target, rng
        self._positions, self._root = target.starts, target.covariance_root
        self._flow = flows.identity(len(self._root), target.drivers)
        self._step_size, self._neck = 0.2, np.zeros(len(self._root))

    def warm_up(self, draws: int, target_accept: float) -> None:
        self._learn_metric(0.07 * draws)
        explored = join([self._learn_metric(share * draws) for share in (0.13, 0.35)])
        chains, _, size = explored.position.shape
        self._flow, noise = flows.learn(
            explored.position.reshape(-1, size),
            explored.gradient.reshape(-1, size),
            self._root @ self._root.T,
            self._target.drivers,
            self._target.funnel,
        )
        self._positions, self._root = noise.reshape(chains, -1, size)[:, -1], np.eye(size)
        self._neck[0] = -1 / max(noise[:, 0].std(), 0.1)
        self._learn_metric(0.3 * draws)
        self.tune_step(round(0.15 * draws), target_accept)

    def tune_step(self, draws: int, target_accept: float) -> None:
        self._run(draws, target_accept)

    def sample(self, draws: int) -> Trace:
        """Further draws, with positions in the target's own coordinates."""
        trace = self._run(draws, 0.0)
        positions = [flows.push(self._flow, chain.T, np)[0] for chain in trace.position]
        return trace._replace(position=np.stack(positions))

    def _learn_metric(self, draws: float) -> Trace:
        trace = self._run(round(draws), _EXPLORING_ACCEPT)
        trace = trace._replace(gradient=trace.gradient @ np.linalg.inv(self._root))
        self._root = _improved_root(self._root, trace)
        return trace

    def _run(self, draws: int, target_accept: float) -> Trace:
        pieces, chains = [], len(self._positions)
        fixed = jax.device_put((self._target.data, self._flow, self._root, self._neck))
        with ThreadPoolExecutor(min(chains, _cores())) as pool:
            for done in range(0, draws, _PIECE):
                count = min(_PIECE, draws - done)
                advance = partial(
                    _advance,
                    self._target.log_density,
                    *fixed,
                    self._step_size,
                    target_accept,
                    count,
                )
                keys = self._rng.integers(2**32, size=(chains, 2), dtype=np.uint32)
                results = pool.map(partial(_finished, advance), keys, self._positions)
                traces, sizes = zip(*results, strict=True)
                pieces.append(
                    Trace(*(np.stack(rows)[:, :count] for rows in zip(*traces, strict=True)))
                )
                self._positions = pieces[-1].position[:, -1]
                self._step_size = float(np.exp(np.mean(np.log(sizes))))
        return join(pieces)


def compiling(
    log_density: Callable[[Any, Any], Any], data: Any, start: np.ndarray, drivers: int
) -> Future[None]:
    """Compiles the sampler on another thread, once for each shape, by making one transition."""
    key = (log_density, drivers, *map(np.shape, jax.tree.leaves(data)))
    if key not in _COMPILATIONS:
        unit = np.eye(start.size)
        chain = Chains(
            Target(log_density, data, start[None], unit, drivers, unit), np.random.default_rng(0)
        )
        _COMPILATIONS[key] = _COMPILERS.submit(chain.tune_step, 1, _EXPLORING_ACCEPT)
    return _COMPILATIONS[key]


def _finished(function: Callable[..., Any], *arguments: Any) -> Any:
    return jax.device_get(function(*arguments))
