"""Convergence checks for MCMC draws."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl
from arviz_stats.base import array_stats

from models.arrays import Bool, Float
from models.inference.modes import Split, split_of
from models.inference.settings import SamplerSettings


@dataclass(frozen=True)
class Convergence:
    by_parameter: pl.DataFrame  # parameter, rhat, ess_bulk, ess_tail
    min_ess: float
    max_rhat: float
    divergences: int
    draws: int
    too_divergent: bool
    problems: tuple[str, ...]
    split: Split | None = None


def _statistics(
    values: Float[np.ndarray, "quantity chain draw"],
) -> Float[np.ndarray, "3 quantity"]:
    """Returns R-hat, bulk ESS and tail ESS. Where one is undefined, it takes its worst value."""
    with np.errstate(all="ignore"):
        rhat = np.nan_to_num(array_stats.rhat(values), nan=np.inf, posinf=np.inf)
        bulk = array_stats.ess(values, method="bulk")
        tail = array_stats.ess(values, method="tail", prob=(0.05, 0.95))
    return np.vstack([rhat, np.nan_to_num([bulk, tail])])


def check(
    draws: Mapping[str, Float[np.ndarray, "chain draw"]],
    divergent: Bool[np.ndarray, "chain draw"],
    settings: SamplerSettings,
) -> Convergence:
    """Returns each quantity's diagnostics, and a message for each limit that the draws fail.

    They are the rank-normalised split R-hat, and the bulk and tail effective sample sizes (ESS).
    """
    names = list(draws)
    values = np.stack(list(draws.values()))
    # Not on threads: ArviZ changes the warning filters, which belong to the whole process.
    rhat, bulk, tail = _statistics(values)
    problems = []
    split = split_of(draws, rhat) if rhat.max() >= settings.max_rhat else None
    if split:
        problems.append(f"R-hat of {names[rhat.argmax()]} is {rhat.max():.3f}. {split.describe()}")
    elif rhat.max() >= settings.max_rhat:
        problems.append(
            f"R-hat of {names[rhat.argmax()]} is {rhat.max():.3f}, not below {settings.max_rhat}: "
            "the chains disagree. Raise sampler.warmup and sampler.draws; if it stays, give that "
            "parameter a firmer prior."
        )
    if bulk.min() < settings.min_ess and not split:
        problems.append(
            f"The effective sample size of {names[bulk.argmin()]} is {bulk.min():.0f}, below "
            f"{settings.min_ess}. Raise sampler.draws."
        )
    too_divergent = bool(divergent.any() and divergent.mean() >= settings.max_divergent_share)
    if too_divergent and not split:
        # Name the quantity in whose tail the divergent draws lie furthest out.
        divergent_medians = np.median(values[:, divergent], axis=1)
        shares = (values < divergent_medians[:, None, None]).mean(axis=(1, 2))
        culprit = int(np.abs(shares - 0.5).argmax())
        problems.append(
            f"{divergent.sum()} of {divergent.size} draws diverged, mostly at "
            f"{'high' if shares[culprit] > 0.5 else 'low'} {names[culprit]}. Raise "
            "sampler.target_accept, or narrow a prior if such values are not plausible."
        )
    return Convergence(
        by_parameter=pl.DataFrame(
            {"parameter": names, "rhat": rhat, "ess_bulk": bulk, "ess_tail": tail}
        ),
        min_ess=float(bulk.min()),
        max_rhat=float(rhat.max()),
        divergences=int(divergent.sum()),
        draws=divergent.size,
        too_divergent=too_divergent,
        problems=tuple(problems),
        split=split,
    )
