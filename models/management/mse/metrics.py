"""How a management procedure performed, over the years that it governed."""

from collections.abc import Iterator

import numpy as np

from models.arrays import Bool
from models.management.ensemble import FULL_CATCH
from models.management.mse.loop import Outcomes

_ROUNDING = 1e-6  # so that a stock that has settled at BMSY counts as there


def rebuilt(outcomes: Outcomes) -> Bool[np.ndarray, "replicate year"]:
    """Returns whether the stock is at or above BMSY."""
    return outcomes.b_over_bmsy >= 1 - _ROUNDING


def _years_to_rebuild(above_bmsy: Bool[np.ndarray, "replicate year"]) -> tuple[float, float]:
    """The median and its Monte Carlo error. It is unknown unless over half rebuild.

    A median's 95% interval lies between the order statistics n / 2 -+ 1.96 sqrt(n) / 2.
    """
    waits = np.sort(np.where(above_bmsy.any(1), above_bmsy.argmax(1), np.inf))
    middle = waits.size // 2
    half_width = int(np.ceil(0.98 * np.sqrt(waits.size)))
    lower = waits[max(middle - half_width, 0)]
    upper = waits[min(middle + half_width, waits.size - 1)]
    se = (upper - lower) / 3.92 if np.isfinite(upper) else np.nan
    return waits[middle], se


def metrics(
    outcomes: Outcomes, interim_years: int, last_catch: float, limit: float
) -> Iterator[dict[str, str | float]]:
    """Yields a row for each metric: its mean over replicates, and that mean's Monte Carlo error.

    `limit` is the limit reference point, as a share of BMSY.
    """
    # With the catch of the year before, from which the first change is measured.
    catches = np.insert(outcomes.catch, 0, last_catch, axis=1)[:, interim_years:]
    governed = Outcomes(*(values[:, interim_years:] for values in outcomes))
    above_bmsy = rebuilt(governed)
    below_limit = governed.b_over_bmsy < limit
    # Average annual variation: sum |C[t] - C[t - 1]| / sum ((C[t] + C[t - 1]) / 2)
    mean_of_pairs = (catches[:, 1:] + catches[:, :-1]).sum(1) / 2
    catch_variation = np.abs(np.diff(catches)).sum(1) / mean_of_pairs.clip(1e-300)
    by_replicate = {
        "p_above_bmsy": above_bmsy.mean(1),
        "p_above_bmsy_at_end": above_bmsy[:, -1],
        "p_below_limit": below_limit.mean(1),
        "p_below_limit_at_end": below_limit[:, -1],
        "p_ever_below_limit": below_limit.any(1),
        "p_rebuilt": above_bmsy.any(1),
        "p_overfishing": (governed.f_over_fmsy > 1 + _ROUNDING).mean(1),
        "mean_catch": governed.catch.mean(1),
        "catch_variation": catch_variation,
        "p_closed": (governed.intended_catch <= 0).mean(1),
        "p_collapsed": (governed.catch < FULL_CATCH * governed.intended_catch).any(1),
    }
    for name, values in by_replicate.items():
        se = values.std(ddof=1) / np.sqrt(values.size)
        yield {"metric": name, "estimate": float(values.mean()), "se": float(se)}
    median, se = _years_to_rebuild(above_bmsy)
    yield {"metric": "years_to_rebuild", "estimate": median, "se": se}
