"""Tables of stock status from posterior draws."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from models.assessment.production.posterior import StockDraws

RECENT_YEARS = 3


def describe(draws: np.ndarray, level: float) -> dict[str, np.ndarray]:
    """Median, SD and equal-tailed interval over the first axis."""
    lower, median, upper = np.quantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
    return {
        "estimate": median,
        "se": np.std(draws - median, axis=0, ddof=1),
        "lower": lower,
        "upper": upper,
        "level": np.full_like(median, level),
    }


def by_name(draws: Mapping[str, np.ndarray], column: str, level: float) -> pl.DataFrame:
    stacked = np.stack([values.ravel() for values in draws.values()], axis=1)
    return pl.DataFrame({column: list(draws), **describe(stacked, level)})


def by_year(draws: Mapping[str, np.ndarray], years: np.ndarray, level: float) -> pl.DataFrame:
    return pl.concat(
        pl.DataFrame({"year": years[: values.shape[1]], **describe(values, level)}).with_columns(
            quantity=pl.lit(quantity)
        )
        for quantity, values in draws.items()
    )


def status(stock: StockDraws, level: float) -> pl.DataFrame:
    """Each quantity in the last catch year, in its own last year, and as a recent mean."""
    rows = []
    for quantity, values in stock.trajectories().items():
        end, catch_end = values.shape[1], stock.catch.size
        for start, stop in sorted(
            {(catch_end - 1, catch_end), (end - 1, end), (end - RECENT_YEARS, end)}
        ):
            summary = describe(values[:, start:stop].mean(1), level)
            rows.append(
                {
                    "quantity": quantity,
                    "first_year": int(stock.years[start]),
                    "last_year": int(stock.years[stop - 1]),
                    **{key: float(value) for key, value in summary.items()},
                }
            )
    return pl.DataFrame(rows)


def kobe(quantities: Mapping[str, np.ndarray], years: np.ndarray) -> pl.DataFrame:
    """The chance of each quadrant in every year that has a catch."""
    overfishing = quantities["f_over_fmsy"] > 1
    overfished = quantities["b_over_bmsy"][:, : overfishing.shape[1]] < 1
    return pl.DataFrame(
        {
            "year": years[: overfishing.shape[1]],
            "p_green": (~overfished & ~overfishing).mean(0),
            "p_yellow": (overfished & ~overfishing).mean(0),
            "p_orange": (~overfished & overfishing).mean(0),
            "p_red": (overfished & overfishing).mean(0),
        }
    )


def risks(
    b_over_bmsy: np.ndarray, f_over_fmsy: np.ndarray, collapsed: np.ndarray, years: np.ndarray
) -> pl.DataFrame:
    return pl.DataFrame(
        {
            "year": years,
            "p_above_bmsy": (b_over_bmsy >= 1).mean(0),
            "p_overfishing": (f_over_fmsy > 1 + 1e-9).mean(0),
            "p_collapsed": collapsed.mean(0),
        }
    )


def stock_tables(stock: StockDraws, level: float) -> dict[str, pl.DataFrame]:
    trajectories = stock.trajectories()
    return {
        "trajectories": by_year(trajectories, stock.years, level),
        "reference_points": by_name(stock.reference_points(), "quantity", level),
        "status": status(stock, level),
        "kobe": kobe(trajectories, stock.years),
    }
