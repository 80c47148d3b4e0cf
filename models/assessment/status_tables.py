"""Tables of stock status from equally likely draws."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from models import summaries
from models.arrays import Float, Int


def _recent_status(
    trajectories: Mapping[str, Float[np.ndarray, "draw _"]],
    years: Int[np.ndarray, "year"],
    level: float,
) -> pl.DataFrame:
    """Each quantity in the last catch year, in its own last year, and as a recent mean."""
    rows = []
    catch_end = trajectories["catch"].shape[1]
    for quantity, values in trajectories.items():
        if quantity == "process_error":  # It says what befell the stock, not how it stands.
            continue
        end = values.shape[1]
        periods = {(catch_end - 1, catch_end), (end - 1, end), (end - summaries.RECENT_YEARS, end)}
        for start, stop in sorted(periods):
            summary = summaries.describe(values[:, start:stop].mean(1), level)
            rows.append(
                {
                    "quantity": quantity,
                    "first_year": int(years[start]),
                    "last_year": int(years[stop - 1]),
                    **{key: float(value) for key, value in summary.items()},
                }
            )
    return pl.DataFrame(rows)


def status_tables(
    trajectories: Mapping[str, Float[np.ndarray, "draw _"]],
    reference_points: Mapping[str, Float[np.ndarray, "draw"]],
    first_year: int,
    level: float,
) -> dict[str, pl.DataFrame]:
    """Returns the trajectories, reference points, recent status and Kobe probabilities."""
    years = first_year + np.arange(max(values.shape[1] for values in trajectories.values()))
    tables = {
        "trajectories": summaries.by_year(trajectories, years, level),
        "reference_points": summaries.by_name(reference_points, "quantity", level),
        "status": _recent_status(trajectories, years, level),
        "kobe": summaries.kobe(trajectories, years),
    }
    return {name: rows.fill_nan(None) for name, rows in tables.items()}
