"""Residuals that are standard normal under a correct model, and the tables that show them."""

from collections.abc import Mapping

import numpy as np
import polars as pl
from scipy import special

from models.arrays import Float
from models.indices.regression import Fit
from models.indices.variables import Factor, binned

_QUANTILES = 150
_TAIL = 25  # residuals at each end, all of which a Q-Q plot shows
_QUARTILES = {"q25": 0.25, "median": 0.5, "q75": 0.75}


def _drawn_predictor(fit: Fit, rng: np.random.Generator) -> Float[np.ndarray, "record"]:
    """Returns the predictor with one draw of the random effects, given the records.

    The fields' modes follow the noise, so they would leave residuals that are too small.
    """
    mixed, count = fit.mixed, fit.random_count
    change = mixed.covariance.factor.leading(count).draw(rng, 1)[:, 0] + mixed.skew[:count]
    return fit.predictor + fit.data.indicators @ (fit.basis[:, :count] @ change)


def normality(residuals: pl.Series) -> dict[str, float]:
    """Returns the Kolmogorov-Smirnov statistic, max |empirical CDF - Phi|, and its asymptotic p."""
    normal_cdf = special.ndtr(residuals.sort().to_numpy())
    empirical = np.arange(normal_cdf.size + 1) / normal_cdf.size
    statistic = max((empirical[1:] - normal_cdf).max(), (normal_cdf - empirical[:-1]).max())
    return {
        "statistic": statistic,
        "p_value": special.kolmogorov(statistic * np.sqrt(normal_cdf.size)),
    }


def quantile_residuals(fit: Fit, rng: np.random.Generator) -> pl.DataFrame:
    """Returns randomised quantile residuals (Dunn and Smyth 1996), and observed and fitted values.

        residual = Phi^-1(u),    u ~ Uniform(P(Y < y), P(Y <= y))

    They are conditional on the random effects' modes or, in a model with fields, on one draw of
    those effects. The observed and fitted values are for one unit of the offset.
    """
    data, shape = fit.data, fit.mixed.shape
    per_unit = np.exp(-data.offset) if data.family != "bernoulli" else 1.0
    if data.is_gaussian:
        observed, fitted = np.exp(data.y), np.exp(fit.predictor)
        residual = (data.y - fit.predictor) / np.exp(shape[0])
    else:
        family = data.likelihood.family
        observed, fitted = data.y, family.mean(fit.predictor)
        mean = family.mean(_drawn_predictor(fit, rng)) if fit.formula.fields else fitted
        low, high = data.likelihood.cdf_limits(mean, shape)
        uniform = low + (high - low) * rng.random(observed.size)
        residual = special.ndtri(np.clip(uniform, 1e-15, 1 - 1e-15))
    return pl.DataFrame(
        {"observed": observed * per_unit, "fitted": fitted * per_unit, "residual": residual}
    )


def _quantiles(residuals: Float[np.ndarray, "record"]) -> pl.DataFrame:
    """Returns a Q-Q plot's points: some evenly spread on the normal scale, and the most extreme."""
    count = residuals.size
    end = special.ndtri(0.5 / count)
    spread = (special.ndtr(np.linspace(end, -end, _QUANTILES)) * count).astype(int)
    tail = np.arange(min(_TAIL, count))
    ranks = np.unique(np.concatenate([tail, spread, count - 1 - tail]))
    return pl.DataFrame(
        {"expected": special.ndtri((ranks + 0.5) / count), "observed": np.sort(residuals)[ranks]}
    )


def _by_level(rows: pl.DataFrame, name: str, factor: Factor) -> pl.DataFrame:
    summaries = {
        f"{column}_{suffix}": pl.quantile(column, share, "linear")
        for column in ("observed", "residual")
        for suffix, share in _QUARTILES.items()
    }
    summary = (
        rows.with_columns(position=factor.codes.astype(np.int32))
        .group_by("position")
        .agg(
            records=pl.len(),
            observed_mean=pl.mean("observed"),
            residual_mean=pl.mean("residual"),
            residual_sd=pl.std("residual"),
            **summaries,
        )
        .sort("position")
    )
    labels = pl.Series(factor.levels).gather(summary["position"])
    return summary.with_columns(variable=pl.lit(name), label=labels)


def residual_tables(
    part: str, rows: pl.DataFrame, origins: pl.DataFrame, by: Mapping[str, Factor]
) -> dict[str, list[pl.DataFrame]]:
    """Returns the residuals by record, their quantiles, and their summaries by each factor.

    `rows` has observed, fitted and residual, of which the last may be null.
    """
    known = rows["residual"].drop_nulls().to_numpy()
    by = {**by, "fitted": binned(rows["fitted"].to_numpy())}
    tables = {
        "record_residuals": [origins.select("source_file", "source_row").hstack(rows)],
        "residual_quantiles": [_quantiles(known)] if known.size else [],
        "residual_groups": [_by_level(rows, name, factor) for name, factor in by.items()],
    }
    return {
        table: [frame.with_columns(part=pl.lit(part)) for frame in frames]
        for table, frames in tables.items()
    }
