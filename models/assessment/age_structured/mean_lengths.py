"""The likelihood of mean lengths at age. Each row is of one age and sex."""

from typing import NamedTuple

import numpy as np
import polars as pl

from models.arrays import Array, Bool, Float, Int, Num
from models.assessment.age_structured.dimensions import UNSEXED, Dimensions, with_optional_columns
from models.assessment.age_structured.samples import ageing_matrices, fitted_rows
from models.assessment.age_structured.sampling import Occasions, SampledPopulation, occasions
from models.base import ModelError
from models.jax64 import jnp

_GUARD = 1e-6  # keeps the moments finite where no fish is selected


class MeanLengths(NamedTuple):
    occasions: Occasions
    membership: Float[Array, "row sex age"]  # the chance that a fish counts in the row
    value: Float[Array, "row"]
    sample_size: Float[Array, "row"]
    weight: Float[Array, "row"]


def mean_length_rows(
    dimensions: Dimensions, rows: pl.DataFrame, is_fishing: Bool[np.ndarray, "fleet"]
) -> pl.DataFrame:
    """Returns the rows that are fitted, timed and in order."""
    rows = with_optional_columns(rows, count=pl.Float64, year=pl.Int64)
    if rows["count"].has_nulls() or rows["year"].has_nulls():
        raise ModelError("every mean length needs its year, and the count of fish behind it")
    rows = rows.filter(pl.col("count") > 0, pl.col("value") > 0)
    rows = fitted_rows(dimensions, rows, "mean_lengths", is_fishing)
    return rows.sort("fleet", "year", "month", "sex", "age", "value")


def lay_out_mean_lengths(
    dimensions: Dimensions,
    rows: pl.DataFrame,
    age_bins: Num[np.ndarray, "bin"],
    patterns: Int[np.ndarray, "year_and_reference fleet"],
) -> MeanLengths:
    """Returns the rows as arrays. A row's age is as read, with any ageing error."""
    if unknown := sorted(set(rows["age"]) - set(age_bins)):
        raise ModelError(f"a mean length is of age {unknown[0]:g}, which is not one of age_bins")
    matrices = ageing_matrices(dimensions, rows["ageing_error"], age_bins)
    by_true_age = matrices[np.arange(rows.height), :, np.searchsorted(age_bins, rows["age"])]
    sex = rows["sex"].to_numpy()[:, None]
    has_sex = (sex == np.arange(dimensions.settings.sexes)) | (sex == UNSEXED)
    multipliers = [options.multiplier for options in dimensions.fleet_options("mean_lengths")]
    return MeanLengths(
        occasions=occasions(dimensions, rows, patterns),
        membership=has_sex[:, :, None] * by_true_age[:, None],
        value=rows["value"].to_numpy(),
        sample_size=rows["count"].to_numpy() * np.array(multipliers)[rows["fleet"]],
        weight=rows["weight"].to_numpy(),
    )


class MeanLengthFit(NamedTuple):
    fitted: Float[Array, "row"]
    se: Float[Array, "row"]
    nll: Float[Array, "row"]


def fit_mean_lengths(
    data: MeanLengths,
    population: SampledPopulation,
    lengths: Float[np.ndarray, "length"],
    log_sd_weight: Float[Array, ""],
) -> MeanLengthFit:
    """Returns the fit to each mean of n fish, from the mean and SD of the lengths selected:

    nll = weight (((observed - mean) / se)^2 / 2 + log(se)), where se = SD / sqrt(n)
    """
    moments = population.by_age(data.occasions, 1.0, lengths, lengths**2)
    numbers, length_sum, square_sum = (
        (moment * data.membership).sum((1, 2)) + _GUARD for moment in moments
    )
    mean = length_sum / numbers
    sd = jnp.sqrt(jnp.maximum(square_sum / numbers - mean**2, 1e-20))
    se = (sd + _GUARD) / jnp.sqrt(data.sample_size)
    nll = 0.5 * ((data.value - mean) / se) ** 2 + log_sd_weight * jnp.log(se)
    return MeanLengthFit(fitted=mean, se=se, nll=data.weight * nll)
