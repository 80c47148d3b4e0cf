"""The share of each age among the fish of a length."""

import numpy as np
import polars as pl
from scipy.optimize import isotonic_regression

from models.base import ModelError
from models.biology.settings import AgeSettings


def length_bin(width: float) -> pl.Expr:
    return (pl.col("length_cm") / width).round(9).floor().cast(pl.Int64).alias("bin")


def _knife_edged(shares: np.ndarray, fish: np.ndarray) -> np.ndarray:
    """Each length goes wholly to the oldest age that half of its fish have reached."""
    reached = shares[:, ::-1].cumsum(1)[:, ::-1]
    rising = [isotonic_regression(one, weights=fish + 1e-6).x for one in reached.T]
    return np.eye(shares.shape[1])[(np.array(rising) >= 0.5 - 1e-9).sum(0) - 1]


def keys_by_year(
    aged: pl.DataFrame, lengths: pl.DataFrame, years: list[int], settings: AgeSettings
) -> pl.DataFrame:
    """A length that a year did not age takes all years' shares, or else the nearest length's."""
    if aged["count"].sum() < settings.min_fish:
        raise ModelError(
            f"{aged['count'].sum():g} fish have both a length and an age; a key needs "
            f"{settings.min_fish} (min_fish)"
        )
    age = aged["age"].floor().clip(upper_bound=settings.max_age or np.inf).cast(pl.Int64).to_numpy()
    own, other = (f.select(length_bin(settings.bin_cm)).to_series() for f in (aged, lengths))
    bins, ages = np.union1d(own, other), np.unique(age)
    places, year = (np.searchsorted(bins, own), np.searchsorted(ages, age)), aged["year"].to_numpy()

    def counted(chosen: np.ndarray | bool) -> np.ndarray:
        counts = np.zeros((bins.size, ages.size))
        np.add.at(counts, places, aged["count"].to_numpy() * chosen)
        return counts

    pooled = counted(True)
    known = np.flatnonzero(pooled.any(1))
    nearest = known[np.abs(bins[:, None] - bins[known]).argmin(1)]
    fallback = np.where(pooled.any(1), "all years", "nearest length")
    keys = []
    for one in years:
        counts = counted(year == one)
        has = counts.any(1) & (counts.sum() >= settings.min_fish)
        used = np.where(has[:, None], counts, pooled[nearest])
        shares = used / used.sum(1, keepdims=True)
        if settings.key == "threshold":
            weights = counts.sum(1) if has.any() else pooled.sum(1)
            shares = _knife_edged(shares, weights)
        columns = {
            "bin": bins.repeat(ages.size),
            "age": np.tile(ages, bins.size),
            "proportion": shares.ravel(),
            "fish": counts.ravel(),
            "basis": np.where(has, "the year", fallback).repeat(ages.size),
        }
        keys.append(pl.DataFrame(columns).with_columns(year=pl.lit(one, pl.Int64)))
    return pl.concat(keys)
