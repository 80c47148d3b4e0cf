"""Tables that summarise draws of a stock: posterior draws, or simulated futures."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from models.arrays import Bool, Float, Int

RECENT_YEARS = 3  # over which recent status is averaged
_ROUNDING = 1e-9  # so that fishing at FMSY is not overfishing


def describe(
    draws: Float[np.ndarray, "draw *shape"], level: float
) -> dict[str, Float[np.ndarray, "*shape"]]:
    """Returns the median, SD and equal-tailed interval, under their columns' names."""
    lower, median, upper = np.quantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)
    return {
        "estimate": median,
        "se": np.std(draws - median, axis=0, ddof=1),
        "lower": lower,
        "upper": upper,
        "level": np.full_like(median, level),
    }


def evenly_spaced(size: int, count: int) -> Int[np.ndarray, "chosen"]:
    """Returns the positions of `count` draws among `size`. Some repeat if there are too few."""
    return np.linspace(0, size - 1, count).round().astype(int)


def single_paths(
    values: Float[np.ndarray, "draw year"], years: Int[np.ndarray, "year"], most: int
) -> pl.DataFrame:
    """Returns the path, year and value of a few evenly spaced draws, numbered from 1."""
    kept = np.unique(evenly_spaced(len(values), most))
    return pl.DataFrame(
        {
            "path": np.arange(1, kept.size + 1).repeat(years.size),
            "year": np.tile(years, kept.size),
            "value": values[kept].ravel(),
        }
    )


def by_name(
    draws: Mapping[str, Float[np.ndarray, "*draw"]], column: str, level: float
) -> pl.DataFrame:
    """Returns a row for each quantity, with its name in `column`."""
    stacked = np.stack([values.ravel() for values in draws.values()], axis=1)
    return pl.DataFrame({column: list(draws), **describe(stacked, level)})


def by_year(
    draws: Mapping[str, Float[np.ndarray, "draw _"]], years: Int[np.ndarray, "year"], level: float
) -> pl.DataFrame:
    """Returns a row for each quantity and year. A quantity may end before the years do."""
    frames = []
    for quantity, values in draws.items():
        rows = pl.DataFrame({"year": years[: values.shape[1]], **describe(values, level)})
        frames.append(rows.with_columns(quantity=pl.lit(quantity)))
    return pl.concat(frames)


def kobe(
    draws: Mapping[str, Float[np.ndarray, "draw _"]], years: Int[np.ndarray, "year"]
) -> pl.DataFrame:
    """Returns the probability of each Kobe quadrant, in every year that has a catch."""
    overfishing = draws["f_over_fmsy"] > 1
    catch_years = overfishing.shape[1]
    overfished = draws["b_over_bmsy"][:, :catch_years] < 1
    return pl.DataFrame(
        {
            "year": years[:catch_years],
            "p_green": (~overfished & ~overfishing).mean(0),
            "p_yellow": (overfished & ~overfishing).mean(0),
            "p_orange": (~overfished & overfishing).mean(0),
            "p_red": (overfished & overfishing).mean(0),
        }
    )


def overfishing(f_over_fmsy: Float[np.ndarray, "*batch"]) -> Bool[np.ndarray, "*batch"]:
    """Returns whether F is above FMSY by more than rounding."""
    return f_over_fmsy > 1 + _ROUNDING
