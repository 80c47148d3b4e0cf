"""Age-length keys: the share of each age among the fish of a length.

P(age | length bin) = fish of that age in the bin / fish aged in the bin
"""

import numpy as np
import polars as pl
from scipy.optimize import isotonic_regression

from models.arrays import Bool, Float
from models.base import ModelError
from models.biology.settings import AgeSettings


def length_bin(width: float) -> pl.Expr:
    """Returns the expression for `bin`, which is floor(length_cm / width)."""
    return (pl.col("length_cm") / width).round(9).floor().cast(pl.Int64).alias("bin")


def _knife_edged(
    shares: Float[np.ndarray, "bin age"], n_fish: Float[np.ndarray, "bin"]
) -> Float[np.ndarray, "bin age"]:
    """Returns a key that gives each length to the oldest age that half of its fish have reached.

    An isotonic regression first makes the share that has reached each age rise with length.
    """
    reached = shares[:, ::-1].cumsum(1)[:, ::-1]
    rising = [isotonic_regression(by_length, weights=n_fish + 1e-6).x for by_length in reached.T]
    oldest_reached = (np.array(rising) >= 0.5 - 1e-9).sum(0) - 1
    return np.eye(shares.shape[1])[oldest_reached]


def keys_by_year(
    aged: pl.DataFrame, lengths: pl.DataFrame, years: list[int], settings: AgeSettings
) -> pl.DataFrame:
    """Returns each year's key: bin, age, proportion, the fish aged, and the proportion's basis.

    A length that a year did not age takes all years' shares, or else the nearest length's.
    """
    if aged["count"].sum() < settings.min_fish:
        raise ModelError(
            f"{aged['count'].sum():g} fish have both a length and an age; a key needs "
            f"{settings.min_fish} (min_fish)"
        )
    plus_group = settings.max_age or np.inf
    fish_ages = aged["age"].floor().clip(upper_bound=plus_group).cast(pl.Int64).to_numpy()
    fish_years = aged["year"].to_numpy()
    aged_bins = aged.select(length_bin(settings.bin_cm)).to_series()
    measured_bins = lengths.select(length_bin(settings.bin_cm)).to_series()
    bins = np.union1d(aged_bins, measured_bins)
    ages = np.unique(fish_ages)
    cells = np.searchsorted(bins, aged_bins), np.searchsorted(ages, fish_ages)

    def count_fish(included: Bool[np.ndarray, "row"]) -> Float[np.ndarray, "bin age"]:
        counts = np.zeros((bins.size, ages.size))
        np.add.at(counts, cells, np.where(included, aged["count"].to_numpy(), 0))
        return counts

    pooled = count_fish(np.ones(aged.height, bool))
    ever_aged = np.flatnonzero(pooled.any(1))
    nearest_aged = ever_aged[np.abs(bins[:, None] - bins[ever_aged]).argmin(1)]
    fallback = np.where(pooled.any(1), "all years", "nearest length")
    keys = []
    for year in years:
        counts = count_fish(fish_years == year)
        from_this_year = counts.any(1) & (counts.sum() >= settings.min_fish)
        used = np.where(from_this_year[:, None], counts, pooled[nearest_aged])
        shares = used / used.sum(1, keepdims=True)
        if settings.key == "threshold":
            n_fish = counts.sum(1) if from_this_year.any() else pooled.sum(1)
            shares = _knife_edged(shares, n_fish)
        columns = {
            "bin": bins.repeat(ages.size),
            "age": np.tile(ages, bins.size),
            "proportion": shares.ravel(),
            "fish": counts.ravel(),
            "basis": np.where(from_this_year, "the year", fallback).repeat(ages.size),
        }
        keys.append(pl.DataFrame(columns).with_columns(year=pl.lit(year, pl.Int64)))
    return pl.concat(keys)
