"""Weight = a length^b, by least squares on the logs."""

import numpy as np
import polars as pl

from models.base import ModelError


def _fit(fish: pl.DataFrame) -> dict[str, float]:
    x, y = (np.log(fish[name].to_numpy()) for name in ("length_cm", "weight_kg"))
    count = fish["count"].to_numpy()
    (b, log_a), unscaled = np.polyfit(x, y, 1, w=np.sqrt(count), cov="unscaled")
    sigma = np.sqrt(count @ (y - log_a - b * x) ** 2 / (count.sum() - 2))
    se_b, se_log_a = sigma * np.sqrt(unscaled.diagonal())
    errors = {"se_log_a": se_log_a, "se_b": se_b, "sigma": sigma}
    return {"a": np.exp(log_a), "b": b, "fish": count.sum()} | errors


def _is_enough(fish: pl.DataFrame, fewest: int) -> bool:
    return fish["count"].sum() >= fewest and fish["length_cm"].n_unique() > 2


def fit_by_year(fish: pl.DataFrame, years: list[int], fewest: int) -> pl.DataFrame:
    """A year with too few fish weighed gets the fit to all years."""
    if not _is_enough(fish, fewest):
        raise ModelError(
            f"{fish['count'].sum():g} fish have both a length and a weight; a catch in weight "
            f"needs {fewest} (min_fish), of three lengths or more"
        )
    pooled, rows = _fit(fish) | {"pooled": True}, []
    for year in years:
        own = fish.filter(year=year)
        fit = _fit(own) | {"pooled": False} if _is_enough(own, fewest) else pooled
        rows.append({"year": year} | fit)
    return pl.DataFrame(rows)


def with_expected_weight(fish: pl.DataFrame, fits: pl.DataFrame) -> pl.DataFrame:
    """Adds `fitted`, the mean weight at each fish's length, and the `residual` of its own."""
    median, sigma = pl.col("a") * pl.col("length_cm") ** pl.col("b"), pl.col("sigma")
    found = fish.join(fits, on="year", how="left", maintain_order="left").select(
        fitted=median * (sigma**2 / 2).exp(), residual=(pl.col("weight_kg") / median).log() / sigma
    )
    return fish.hstack(found)
