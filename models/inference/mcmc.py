"""Samples a target until it passes its convergence checks or runs out of retries."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from models.arrays import Bool, Float
from models.base import Progress
from models.inference.convergence import Convergence, check
from models.inference.modes import APART_RHAT
from models.inference.sampler import Chains, Target
from models.inference.settings import SamplerSettings
from models.jax64 import jax

_SPARE_DRAWS = 1.2  # as a factor, so that one more batch is usually enough


class Monitored(Protocol):
    def monitored(self) -> Mapping[str, Float[np.ndarray, "chain draw"]]:
        """Returns the quantities whose convergence is checked, by name."""


Draws = TypeVar("Draws", bound=Monitored)


class Condition(NamedTuple):
    """An event on which the target is conditioned, by dropping the draws that do not meet it.

    Those that remain are again a Markov chain, whose distribution is the conditional one. So their
    R-hat and effective sample size mean what they always do.
    """

    # Returns a tree of arrays with a row for each position, and whether each meets the condition.
    complete: Callable[[Float[np.ndarray, "draw coordinate"]], tuple[Any, Bool[np.ndarray, "draw"]]]
    least_share: float  # of a chain's draws, below which dropping the others takes too long


class RareConditionError(Exception):
    """Too few draws meet the condition."""


_ALWAYS = Condition(lambda positions: (positions, np.ones(len(positions), bool)), least_share=0)


class _Batch(NamedTuple):
    """Arrays whose leading axes are the chain and the draw."""

    completed: Any
    divergent: Bool[np.ndarray, "chain draw"]


def _joined(batches: list[_Batch]) -> _Batch:
    joined: _Batch = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *batches)
    return joined


def _draw(chains: Chains, count: int, condition: Condition) -> _Batch:
    """Returns each chain's next `count` draws that meet the condition."""
    batches, met_by_batch = [], []
    wanted = count
    while wanted > 0:
        trace = chains.sample(wanted)
        shape = trace.divergent.shape
        completed, met = condition.complete(trace.position.reshape(math.prod(shape), -1))
        by_chain = jax.tree.map(
            lambda rows, by=shape: rows.reshape(*by, *rows.shape[1:]), completed
        )
        batches.append(_Batch(by_chain, trace.divergent))
        met_by_batch.append(met.reshape(shape))
        is_met = np.hstack(met_by_batch)
        share = is_met.mean(1).min()
        if share <= condition.least_share:
            raise RareConditionError
        wanted = math.ceil(_SPARE_DRAWS * (count - is_met.sum(1).min()) / share)
    if len(batches) == 1:
        return batches[0]
    kept = np.stack([np.flatnonzero(of_chain)[:count] for of_chain in is_met])
    chain = np.arange(len(kept))[:, None]
    batch: _Batch = jax.tree.map(lambda values: values[chain, kept], _joined(batches))
    return batch


def _is_futile(convergence: Convergence, ess_before: float) -> bool:
    """Shorter steps may free a chain that is stuck. Nothing joins chains in different modes."""
    if convergence.split:
        return not (convergence.split.stuck and convergence.too_divergent)
    # Chains that gain nothing from twice the draws disagree, and more would only take time.
    return convergence.max_rhat > APART_RHAT and convergence.min_ess < 1.2 * ess_before


def sample(
    target: Target,
    interpret: Callable[[Any], Draws],
    settings: SamplerSettings,
    rng: np.random.Generator,
    progress: Progress,
    condition: Condition = _ALWAYS,
) -> tuple[Draws, Convergence]:
    """Returns the draws, as `interpret` makes them, and their convergence.

    `interpret` takes the positions, or what the condition makes of them, by chain and draw. After
    too many divergences, a retry starts afresh with shorter steps. Otherwise it doubles the number
    of draws.
    """
    chains = Chains(target, rng)
    accept = settings.target_accept
    progress(f"warming up {settings.chains} chains")
    chains.warm_up(settings.warmup, accept)
    progress(f"drawing {settings.chains} x {settings.draws:,}")
    batch = _draw(chains, settings.draws, condition)
    retries = settings.retries
    ess_before = 0.0
    while True:
        draws = interpret(batch.completed)
        convergence = check(draws.monitored(), batch.divergent, settings)
        if not convergence.problems or not retries or _is_futile(convergence, ess_before):
            return draws, convergence
        retries -= 1
        draws_so_far = batch.divergent.shape[1]
        if convergence.too_divergent:
            ess_before = 0.0
            accept = 1 - (1 - accept) / 3
            progress(f"{convergence.divergences} divergences; again at target_accept {accept:.3f}")
            chains.tune_step(settings.warmup // 3, accept)
            batch = _draw(chains, draws_so_far, condition)
        else:
            ess_before = convergence.min_ess
            progress(
                f"ESS {convergence.min_ess:.0f}, R-hat {convergence.max_rhat:.3f}; drawing more"
            )
            batch = _joined([batch, _draw(chains, draws_so_far, condition)])
