"""Tables of stock status from the production model's posterior draws."""

import polars as pl

from models import summaries
from models.assessment.production.posterior import StockDraws


def _recent_status(stock: StockDraws, level: float) -> pl.DataFrame:
    """Each quantity in the last catch year, in its own last year, and as a recent mean."""
    rows = []
    catch_end = stock.catch.size
    for quantity, values in stock.trajectories().items():
        end = values.shape[1]
        periods = {(catch_end - 1, catch_end), (end - 1, end), (end - summaries.RECENT_YEARS, end)}
        for start, stop in sorted(periods):
            summary = summaries.describe(values[:, start:stop].mean(1), level)
            rows.append(
                {
                    "quantity": quantity,
                    "first_year": int(stock.years[start]),
                    "last_year": int(stock.years[stop - 1]),
                    **{key: float(value) for key, value in summary.items()},
                }
            )
    return pl.DataFrame(rows)


def stock_tables(stock: StockDraws, level: float) -> dict[str, pl.DataFrame]:
    """Returns the trajectories, reference points, recent status and Kobe probabilities."""
    trajectories = stock.trajectories()
    return {
        "trajectories": summaries.by_year(trajectories, stock.years, level),
        "reference_points": summaries.by_name(stock.reference_points(), "quantity", level),
        "status": _recent_status(stock, level),
        "kobe": summaries.kobe(trajectories, stock.years),
    }
