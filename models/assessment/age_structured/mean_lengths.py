"""The likelihood of mean lengths at age."""

from typing import Any, NamedTuple

import numpy as np
import polars as pl

from models.assessment.age_structured.frame import UNSEXED, Frame, with_all
from models.assessment.age_structured.samples import placed, readers
from models.assessment.age_structured.sampling import Occasions, Sea, occasions
from models.base import ModelError
from models.jax64 import jnp

_GUARD = 1e-6


class MeanLengths(NamedTuple):
    """Arrays run over rows, each of one age and sex."""

    at: Occasions
    read: Any  # [row, sex, age]: the chance that a fish counts in it
    value: Any
    count: Any
    weight: Any


def mean_length_rows(frame: Frame, rows: pl.DataFrame, fishing: np.ndarray) -> pl.DataFrame:
    rows = with_all(rows, count=pl.Float64, year=pl.Int64)
    if rows["count"].has_nulls() or rows["year"].has_nulls():
        raise ModelError("every mean length needs its year, and the count of fish behind it")
    rows = placed(
        frame, rows.filter(pl.col("count") > 0, pl.col("value") > 0), "mean_lengths", fishing
    )
    return rows.sort("fleet", "year", "month", "sex", "age", "value")


def lay_out_mean_lengths(
    frame: Frame, rows: pl.DataFrame, bins: np.ndarray, gears: np.ndarray
) -> MeanLengths:
    if others := sorted(set(rows["age"]) - set(bins)):
        raise ModelError(f"a mean length is of age {others[0]:g}, which is not one of age_bins")
    ages = readers(frame, rows["ageing_error"], bins)[
        np.arange(rows.height), :, np.searchsorted(bins, rows["age"])
    ]
    sex = rows["sex"].to_numpy()[:, None]
    sexes = (sex == np.arange(frame.settings.sexes)) | (sex == UNSEXED)
    multipliers = np.array([one.mean_lengths.multiplier for one in frame.settings.fleets.values()])
    return MeanLengths(
        occasions(frame, rows, gears),
        sexes[:, :, None] * ages[:, None],
        rows["value"].to_numpy(),
        rows["count"].to_numpy() * multipliers[rows["fleet"]],
        rows["weight"].to_numpy(),
    )


class MeanLengthFit(NamedTuple):
    fitted: Any
    se: Any
    misfit: Any


def fit_mean_lengths(
    given: MeanLengths, sea: Sea, lengths: np.ndarray, log_sd: Any
) -> MeanLengthFit:
    moments = sea.ages(given.at, 1.0, lengths, lengths**2)
    fish, first, second = ((one * given.read).sum((1, 2)) + _GUARD for one in moments)
    mean = first / fish
    se = (jnp.sqrt(jnp.maximum(second / fish - mean**2, 1e-20)) + _GUARD) / jnp.sqrt(given.count)
    return MeanLengthFit(
        mean, se, given.weight * (0.5 * ((given.value - mean) / se) ** 2 + log_sd * jnp.log(se))
    )
