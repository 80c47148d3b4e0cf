"""BlackJAX's NUTS, with a warm-up in which all chains learn one metric and one flow."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import blackjax
import numpy as np
from blackjax.adaptation.step_size import dual_averaging_adaptation
from blackjax.mcmc.hmc import HMCState

from models.arrays import Array, Bool, Float, Int, Num, PyTree
from models.inference import flow as flows
from models.jax64 import jax, jnp, single_kernel, small_array_jit

# Chains advance in chunks of this length, so one compilation serves any number of draws.
_CHUNK = 500
# Warm-up only has to explore, so all but its last window take longer steps.
_EXPLORING_ACCEPT = 0.9
# Beyond this many standard deviations towards the neck, most steps are short ones.
_NECK_STARTS = 1.8
_NECK_SHARPNESS = 3.5
_SHORT_STEP = 0.5  # of the full step
_COMPILERS = ThreadPoolExecutor(2)
_COMPILATIONS: dict[tuple[object, ...], Future[None]] = {}

# (position, data) -> the log density, less any constant
LogDensity = Callable[[Float[Array, "coordinate"], PyTree], Float[Array, ""]]


@dataclass(frozen=True)
class Target:
    """A density to sample. `log_density(position, data)` is compiled once for each data shape."""

    log_density: LogDensity
    data: PyTree
    starts: Float[np.ndarray, "chain coordinate"]
    covariance_root: Float[np.ndarray, "coordinate coordinate"]  # a first guess
    n_drivers: int  # how many leading coordinates shape the rest
    # How the Hessian changes along the first coordinate, whose low end is the funnel's neck.
    funnel: Float[np.ndarray, "coordinate coordinate"]


class Trace(NamedTuple):
    """The draws of all chains; or, without the first axis, of one."""

    position: Float[Array, "*chain draw coordinate"]
    gradient: Float[Array, "*chain draw coordinate"]  # of the log density, in whitened coordinates
    divergent: Bool[Array, "*chain draw"]


def _with_term(
    state: HMCState, term: Callable[[Float[Array, "coordinate"]], Float[Array, ""]]
) -> HMCState:
    """Returns a chain's state under a log density that has one more term."""
    value, gradient = jax.value_and_grad(term)(state.position)
    return state._replace(
        logdensity=state.logdensity + value, logdensity_grad=state.logdensity_grad + gradient
    )


@partial(small_array_jit, static_argnums=0)
def _advance(
    log_density: LogDensity,
    data: PyTree,
    flow: flows.Flow,
    covariance_root: Float[Array, "coordinate coordinate"],
    neck: Float[Array, "coordinate"],
    step_size: Float[Array, ""],
    target_accept: Float[Array, ""],
    n_draws: Int[Array, ""],
    key: Num[Array, "2"],
    start: Float[Array, "coordinate"],
) -> tuple[Trace, Float[Array, ""]]:
    """Returns a chunk of one chain, whose first `n_draws` rows are filled, and the step size.

    The step size adapts if `target_accept` is above 0. NUTS moves a whitened offset, with a unit
    metric, and the flow's input is e = start + covariance_root @ offset.

    A funnel's neck needs shorter steps than the rest. Whether a transition takes them is an
    auxiliary variable, with

        logit P(short | e) = _NECK_SHARPNESS (neck' e - _NECK_STARTS)

    A Gibbs step draws it, and NUTS then targets p(e) P(choice | e), so the draws stay exact.
    """

    def whitened_log_density(offset: Float[Array, "coordinate"]) -> Float[Array, ""]:
        position, log_jacobian = flows.forward(flow, start + covariance_root @ offset)
        return log_density(position, data) + log_jacobian

    start_depth = neck @ start
    towards_neck = neck @ covariance_root

    def short_logit(offset: Float[Array, "coordinate"]) -> Float[Array, ""]:
        return _NECK_SHARPNESS * (start_depth + (towards_neck * offset).sum() - _NECK_STARTS)

    nuts = blackjax.nuts.build_kernel()
    begin_tuning, update_tuning, tuned_step_size = dual_averaging_adaptation(target_accept)
    adapting = target_accept > 0
    origin = jnp.zeros_like(start)

    def transition(
        number: Int[Array, ""], state: HMCState, full_step: Float[Array, ""]
    ) -> tuple[HMCState, Bool[Array, ""], Float[Array, ""]]:
        choice_key, move_key = jax.random.split(jax.random.fold_in(key, number))
        is_short = jax.random.logistic(choice_key) < short_logit(state.position)

        def log_choice(offset: Float[Array, "coordinate"]) -> Float[Array, ""]:
            return jax.nn.log_sigmoid(jnp.where(is_short, 1, -1) * short_logit(offset))

        state, info = nuts(
            move_key,
            _with_term(state, log_choice),
            lambda offset: whitened_log_density(offset) + log_choice(offset),
            step_size=full_step * jnp.where(is_short, _SHORT_STEP, 1),
            inverse_mass_matrix=origin + 1,
        )
        state = _with_term(state, lambda offset: -log_choice(offset))
        return state, info.is_divergent, info.acceptance_rate

    def draw(number: Int[Array, ""], carry: PyTree) -> PyTree:
        state, tuning, trace = carry
        full_step = jnp.where(adapting, jnp.exp(tuning.log_step_size), step_size)
        state, divergent, acceptance = single_kernel(transition, number, state, full_step)
        row = Trace(state.position, state.logdensity_grad, divergent)
        trace = jax.tree.map(lambda rows, value: rows.at[number].set(value), trace, row)
        return state, update_tuning(tuning, acceptance), trace

    zeros = jnp.zeros((_CHUNK, start.size))
    empty = Trace(position=zeros, gradient=zeros, divergent=jnp.zeros(_CHUNK, bool))
    first = (blackjax.nuts.init(origin, whitened_log_density), begin_tuning(step_size), empty)
    _, tuning, trace = jax.lax.fori_loop(0, n_draws, draw, first)
    trace = trace._replace(position=start + trace.position @ covariance_root.T)
    return trace, jnp.where(adapting, tuned_step_size(tuning), step_size)


def _matrix_power(
    matrix: Float[np.ndarray, "size size"], exponent: float
) -> Float[np.ndarray, "size size"]:
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    positive = np.maximum(eigenvalues, 1e-12 * eigenvalues[-1])
    return (eigenvectors * positive**exponent) @ eigenvectors.T


def _improved_root(
    root: Float[np.ndarray, "coordinate coordinate"], trace: Trace
) -> Float[np.ndarray, "coordinate coordinate"]:
    """Returns a square root of the next metric, from a trace whose gradients are not whitened.

    The metric is the geometric mean of the draws' covariance C and the inverse of the gradients' G:

        G^(-1/2) (G^(1/2) C G^(1/2))^(1/2) G^(-1/2)

    Both estimate it, with errors that largely cancel: exactly so for a normal target.
    """
    size = len(root)
    offsets = np.linalg.solve(root, trace.position.reshape(-1, size).T)
    ridge = 5 / offsets.shape[1] * np.eye(size)
    of_draws = np.cov(offsets) + ridge
    of_gradients = np.cov((trace.gradient.reshape(-1, size) @ root).T) + ridge
    half, inverse_half = _matrix_power(of_gradients, 0.5), _matrix_power(of_gradients, -0.5)
    metric = inverse_half @ _matrix_power(half @ of_draws @ half, 0.5) @ inverse_half
    return root @ _matrix_power(metric, 0.5)


def join(traces: list[Trace]) -> Trace:
    """Returns one trace, in which each chain has the draws of these traces in turn."""
    return Trace(*(np.concatenate(parts, axis=1) for parts in zip(*traces, strict=True)))


def _available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _on_host(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """Returns the result as NumPy arrays, which makes the calling thread wait for it."""
    return jax.device_get(function(*arguments))


class Chains:
    """Running chains. Each has its own random stream, so threads do not affect the draws."""

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        n_coordinates = len(target.covariance_root)
        self._target = target
        self._rng = rng
        self._positions = target.starts
        self._covariance_root = target.covariance_root
        self._flow = flows.identity(n_coordinates, target.n_drivers)
        self._step_size = 0.2
        self._neck = np.zeros(n_coordinates)

    def warm_up(self, draws: int, target_accept: float) -> None:
        """Learns the metric, then the flow, then the metric under the flow, then the step size."""
        self._learn_metric(0.07 * draws)
        explored = join([self._learn_metric(share * draws) for share in (0.13, 0.35)])
        n_chains, _, n_coordinates = explored.position.shape
        self._flow, noise = flows.learn(
            draws=explored.position.reshape(-1, n_coordinates),
            gradients=explored.gradient.reshape(-1, n_coordinates),
            covariance=self._covariance_root @ self._covariance_root.T,
            n_drivers=self._target.n_drivers,
            funnel=self._target.funnel,
        )
        self._positions = noise.reshape(n_chains, -1, n_coordinates)[:, -1]
        self._covariance_root = np.eye(n_coordinates)
        self._neck[0] = -1 / max(noise[:, 0].std(), 0.1)
        self._learn_metric(0.3 * draws)
        self.tune_step(round(0.15 * draws), target_accept)

    def tune_step(self, draws: int, target_accept: float) -> None:
        """Adapts the step size over this many draws, which are discarded."""
        self._run(draws, target_accept)

    def sample(self, draws: int) -> Trace:
        """Returns further draws, with positions in the target's own coordinates."""
        trace = self._run(draws, target_accept=0.0)
        positions = [flows.forward(self._flow, chain.T, np)[0] for chain in trace.position]
        return trace._replace(position=np.stack(positions))

    def _learn_metric(self, draws: float) -> Trace:
        """Returns one window's draws, with gradients that are no longer whitened."""
        trace = self._run(round(draws), _EXPLORING_ACCEPT)
        trace = trace._replace(gradient=trace.gradient @ np.linalg.inv(self._covariance_root))
        self._covariance_root = _improved_root(self._covariance_root, trace)
        return trace

    def _run(self, draws: int, target_accept: float) -> Trace:
        """After each chunk, all chains take the geometric mean of their step sizes."""
        n_chains = len(self._positions)
        shared = jax.device_put((self._target.data, self._flow, self._covariance_root, self._neck))
        chunks = []
        with ThreadPoolExecutor(min(n_chains, _available_cores())) as pool:
            for done in range(0, draws, _CHUNK):
                n_draws = min(_CHUNK, draws - done)
                advance = partial(
                    _advance,
                    self._target.log_density,
                    *shared,
                    self._step_size,
                    target_accept,
                    n_draws,
                )
                keys = self._rng.integers(2**32, size=(n_chains, 2), dtype=np.uint32)
                results = pool.map(partial(_on_host, advance), keys, self._positions)
                traces, step_sizes = zip(*results, strict=True)
                chunk = Trace(*(np.stack(rows)[:, :n_draws] for rows in zip(*traces, strict=True)))
                chunks.append(chunk)
                self._positions = chunk.position[:, -1]
                self._step_size = float(np.exp(np.mean(np.log(step_sizes))))
        return join(chunks)


def compile_in_background(
    log_density: LogDensity, data: PyTree, start: Float[np.ndarray, "coordinate"], n_drivers: int
) -> Future[None]:
    """Returns a future that is done when the sampler is compiled for data of this shape.

    Another thread compiles it, once for each shape, by making one transition.
    """
    leaves, structure = jax.tree.flatten(data)
    key = (log_density, n_drivers, structure, *map(np.shape, leaves))
    if key not in _COMPILATIONS:
        identity = np.eye(start.size)
        target = Target(
            log_density=log_density,
            data=data,
            starts=start[None],
            covariance_root=identity,
            n_drivers=n_drivers,
            funnel=identity,
        )
        chain = Chains(target, np.random.default_rng(0))
        _COMPILATIONS[key] = _COMPILERS.submit(chain.tune_step, 1, _EXPLORING_ACCEPT)
    return _COMPILATIONS[key]
