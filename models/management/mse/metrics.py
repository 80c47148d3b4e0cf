"""How a procedure performed, over the years that it governed."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from models.management.mse.loop import Path

_ROUNDING = 1e-6  # so that a stock that has settled at BMSY counts as there
_SHORT = 0.999


def rebuilt(path: Path) -> np.ndarray:
    return path.b_over_bmsy >= 1 - _ROUNDING


def _years_to_rebuild(above: np.ndarray) -> dict[str, Any]:
    """The median, which is unknown unless over half rebuild. Its error is from order statistics."""
    waits = np.sort(np.where(above.any(1), above.argmax(1), np.inf))
    middle, reach = waits.size // 2, int(np.ceil(0.98 * np.sqrt(waits.size)))
    low, high = waits[max(middle - reach, 0)], waits[min(middle + reach, waits.size - 1)]
    return {"estimate": waits[middle], "se": (high - low) / 3.92 if np.isfinite(high) else np.nan}


def metrics(path: Path, first: int, last_catch: float, limit: float) -> Iterator[dict[str, Any]]:
    """Arrays are [replicate, year]. `first` is the place of the first year governed."""
    catches = np.insert(path.catch, 0, last_catch, axis=1)[:, first:]
    path = Path(*(one[:, first:] for one in path))
    above, low = rebuilt(path), path.b_over_bmsy < limit
    mean_of_pairs = (catches[:, 1:] + catches[:, :-1]).sum(1) / 2
    by_replicate = {
        "p_above_bmsy": above.mean(1),
        "p_above_bmsy_at_end": above[:, -1],
        "p_below_limit": low.mean(1),
        "p_below_limit_at_end": low[:, -1],
        "p_ever_below_limit": low.any(1),
        "p_rebuilt": above.any(1),
        "p_overfishing": (path.f_over_fmsy > 1 + _ROUNDING).mean(1),
        "mean_catch": path.catch.mean(1),
        "catch_variation": np.abs(np.diff(catches)).sum(1) / mean_of_pairs.clip(1e-300),
        "p_closed": (path.asked <= 0).mean(1),
        "p_collapsed": (path.catch < _SHORT * path.asked).any(1),
    }
    for name, values in by_replicate.items():
        se = values.std(ddof=1) / np.sqrt(values.size)
        yield {"metric": name, "estimate": float(values.mean()), "se": float(se)}
    yield {"metric": "years_to_rebuild", **_years_to_rebuild(above)}
