"""Samples a target until it passes its convergence checks or runs out of retries."""

from collections.abc import Callable, Mapping
from typing import Protocol, TypeVar

import numpy as np

from models.arrays import Float
from models.base import Progress
from models.inference.convergence import Convergence, check
from models.inference.sampler import Chains, Target, join
from models.inference.settings import SamplerSettings

_HOPELESS_RHAT = 1.1


class Monitored(Protocol):
    def monitored(self) -> Mapping[str, Float[np.ndarray, "chain draw"]]:
        """Returns the quantities whose convergence is checked, by name."""


Draws = TypeVar("Draws", bound=Monitored)


def sample(
    target: Target,
    interpret: Callable[[Float[np.ndarray, "chain draw coordinate"]], Draws],
    settings: SamplerSettings,
    rng: np.random.Generator,
    progress: Progress,
) -> tuple[Draws, Convergence]:
    """Returns the draws, as `interpret` makes them from the positions, and their convergence.

    After too many divergences, a retry starts afresh with shorter steps. Otherwise it doubles the
    number of draws.
    """
    chains = Chains(target, rng)
    accept = settings.target_accept
    progress(f"warming up {settings.chains} chains")
    chains.warm_up(settings.warmup, accept)
    progress(f"drawing {settings.chains} x {settings.draws:,}")
    trace = chains.sample(settings.draws)
    retries = settings.retries
    ess_before = 0.0
    while True:
        draws = interpret(trace.position)
        convergence = check(draws.monitored(), trace.divergent, settings)
        # Chains that gain nothing from twice the draws disagree, and more would only take time.
        futile = convergence.max_rhat > _HOPELESS_RHAT and convergence.min_ess < 1.2 * ess_before
        if not convergence.problems or not retries or futile:
            return draws, convergence
        retries -= 1
        draws_so_far = trace.divergent.shape[1]
        if convergence.too_divergent:
            ess_before = 0.0
            accept = 1 - (1 - accept) / 3
            progress(f"{convergence.divergences} divergences; again at target_accept {accept:.3f}")
            chains.tune_step(settings.warmup // 3, accept)
            trace = chains.sample(draws_so_far)
        else:
            ess_before = convergence.min_ess
            progress(
                f"ESS {convergence.min_ess:.0f}, R-hat {convergence.max_rhat:.3f}; drawing more"
            )
            trace = join([trace, chains.sample(draws_so_far)])
