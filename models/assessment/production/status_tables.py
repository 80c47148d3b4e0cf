"""Tables of stock status from the production model's posterior draws."""

import polars as pl

from models.assessment.production.posterior import StockDraws
from models.assessment.status_tables import status_tables


def stock_tables(stock: StockDraws, level: float) -> dict[str, pl.DataFrame]:
    """Returns the trajectories, reference points, recent status and Kobe probabilities."""
    return status_tables(stock.trajectories(), stock.reference_points(), int(stock.years[0]), level)
