"""Finds chains that lie apart from the rest, which more draws would not bring together."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from arviz_stats.base import array_stats

from models.arrays import Bool, Float

APART_RHAT = 1.1
_MIXING_ESS = 50  # a chain with so many effective draws of its own has explored where it is
_TAIL = 0.1  # of the other chains' draws, within which a median must lie to count as different
_MOST_DIFFERENCES = 4


class Difference(NamedTuple):
    quantity: str
    apart: float  # the median of the chains that lie apart
    others: float


class Split(NamedTuple):
    """Some chains that lie apart from the others."""

    chains: tuple[int, ...]  # counted from 1
    stuck: bool  # whether they barely move. If not, they explore a mode of their own.
    differences: tuple[Difference, ...]  # the clearest first

    def describe(self) -> str:
        """Returns sentences that say where the chains are."""
        numbers = ", ".join(map(str, self.chains))
        which = f"chain {numbers}" if len(self.chains) == 1 else f"chains {numbers}"
        state = "The chains sit in different modes"
        if self.stuck:
            state = "The sampler is stuck in a narrow part of the posterior"
        differences = "; ".join(
            f"{one.quantity} is {_rounded(one.apart)} against {_rounded(one.others)}"
            for one in self.differences
        )
        return (
            f"{state}, and more draws will not help. In {which}, beside the others: {differences}."
        )


def _rounded(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"


def _beyond_widest_gap(values: Float[np.ndarray, "chain draw"]) -> Bool[np.ndarray, "chain"]:
    """Returns the smaller of the two groups into which the widest gap cuts the chains' medians."""
    medians = np.median(values, axis=1)
    ordered = np.sort(medians)
    above = medians > ordered[np.diff(ordered).argmax()]
    return above if 2 * above.sum() <= above.size else ~above


def _differences(
    draws: Mapping[str, Float[np.ndarray, "chain draw"]], apart: Bool[np.ndarray, "chain"]
) -> Sequence[Difference]:
    """A difference is the clearer, the further out the median lies among the others' draws."""
    found = []
    for name, values in draws.items():
        median, others = np.median(values[apart]), values[~apart]
        tail = min((others <= median).mean(), (others >= median).mean())
        if tail < _TAIL:
            distance = abs(median - np.median(others)) / (others.std() or 1)
            found.append((tail, -distance, Difference(name, median, np.median(others))))
    return [difference for *_, difference in sorted(found)]


def split_of(
    draws: Mapping[str, Float[np.ndarray, "chain draw"]], rhat: Float[np.ndarray, "quantity"]
) -> Split | None:
    """Returns the chains that lie apart, if R-hat is high although the others each mix well.

    Chains that all mix slowly also have a high R-hat, but more draws would mend that.
    """
    if rhat.max() <= APART_RHAT:
        return None
    worst = list(draws.values())[int(rhat.argmax())]
    with np.errstate(all="ignore"):
        mixes = np.nan_to_num(array_stats.ess(worst[:, None], method="bulk")) >= _MIXING_ESS
    # The ESS of a constant is reported as its length, and so would pass.
    mixes &= np.ptp(worst, axis=1) > 0
    if not mixes.any():
        return None
    apart = _beyond_widest_gap(worst)
    if not mixes.all():  # A chain that is only slow may lie among the others.
        apart = apart & ~mixes if (apart & ~mixes).any() else ~mixes
    if not apart.any() or not (differences := _differences(draws, apart)):
        return None
    return Split(
        chains=tuple((np.flatnonzero(apart) + 1).tolist()),
        stuck=not mixes.all(),
        differences=tuple(differences[:_MOST_DIFFERENCES]),
    )
