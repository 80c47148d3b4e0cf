"""The length-weight relationship, by least squares on the logs.

log weight_kg = log a + b log length_cm + e,  where e ~ N(0, sigma^2)
"""

import numpy as np
import polars as pl

from models.base import ModelError


def _fit(fish: pl.DataFrame) -> dict[str, float]:
    log_length = np.log(fish["length_cm"].to_numpy())
    log_weight = np.log(fish["weight_kg"].to_numpy())
    count = fish["count"].to_numpy()
    (b, log_a), unscaled = np.polyfit(log_length, log_weight, 1, w=np.sqrt(count), cov="unscaled")
    residuals = log_weight - log_a - b * log_length
    sigma = np.sqrt(count @ residuals**2 / (count.sum() - 2))
    se_b, se_log_a = sigma * np.sqrt(unscaled.diagonal())
    return {
        "a": np.exp(log_a),
        "b": b,
        "fish": count.sum(),
        "se_log_a": se_log_a,
        "se_b": se_b,
        "sigma": sigma,
    }


def _is_enough(fish: pl.DataFrame, min_fish: int) -> bool:
    return fish["count"].sum() >= min_fish and fish["length_cm"].n_unique() > 2


def fit_by_year(fish: pl.DataFrame, years: list[int], min_fish: int) -> pl.DataFrame:
    """Returns a row of estimates for each year. One with too few fish gets the fit to all years."""
    if not _is_enough(fish, min_fish):
        raise ModelError(
            f"{fish['count'].sum():g} fish have both a length and a weight; a catch in weight "
            f"needs {min_fish} (min_fish), of three lengths or more"
        )
    pooled = _fit(fish)
    rows = []
    for year in years:
        of_year = fish.filter(year=year)
        if _is_enough(of_year, min_fish):
            rows.append({"year": year, **_fit(of_year), "pooled": False})
        else:
            rows.append({"year": year, **pooled, "pooled": True})
    return pl.DataFrame(rows)


def with_expected_weight(fish: pl.DataFrame, fits: pl.DataFrame) -> pl.DataFrame:
    """Returns the fish with two more columns, the mean weight and the standardised residual.

    fitted = a L^b exp(sigma^2 / 2)        residual = log(weight / (a L^b)) / sigma
    """
    median = pl.col("a") * pl.col("length_cm") ** pl.col("b")
    sigma = pl.col("sigma")
    added = fish.join(fits, on="year", how="left", maintain_order="left").select(
        fitted=median * (sigma**2 / 2).exp(), residual=(pl.col("weight_kg") / median).log() / sigma
    )
    return fish.hstack(added)
