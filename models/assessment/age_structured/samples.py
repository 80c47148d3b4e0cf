"""Rows of compositions, as one vector of counts for each sample."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import ndtr

from models.arrays import Bool, Float, Num
from models.assessment.age_structured.dimensions import (
    UNSEXED,
    Dimensions,
    pad_with_last,
    with_optional_columns,
)
from models.assessment.age_structured.settings import bin_edges
from models.base import ModelError

_KEY = ["fleet", "year", "month", "label", "sample", "ageing_error", "min_length", "max_length"]


@dataclass(frozen=True)
class Samples:
    kind: str  # lengths or ages
    rows: pl.DataFrame  # one for each sample
    bins: Num[np.ndarray, "bin"]  # their lower edges
    counts: Num[np.ndarray, "sample sex bin"]  # an unsexed sample's are under the first sex
    has_sex: Bool[np.ndarray, "sample sex"]  # which were sampled
    is_unsexed: Bool[np.ndarray, "sample"]


def fitted_rows(
    dimensions: Dimensions, rows: pl.DataFrame, kind: str, is_fishing: Bool[np.ndarray, "fleet"]
) -> pl.DataFrame:
    """Returns the rows that are fitted, with their fleet, weight, timing, sex and ageing error."""
    what = f"the {kind.replace('_', ' ')}"
    rows = with_optional_columns(rows, sex=pl.String, sample=pl.String, ageing_error=pl.String)
    rows = dimensions.within_years(dimensions.with_fleet_index(rows, kind), what)
    rows = dimensions.with_likelihood_weights(rows, kind)
    if rows.is_empty():
        raise ModelError(f"none of {what} is of the model's years")
    errors_by_fleet = pl.Series(dimensions.fleet_options("ageing_error"), dtype=pl.String)
    return dimensions.with_timing(rows, is_fishing, what).with_columns(
        pl.col("ageing_error").fill_null(errors_by_fleet.gather(rows["fleet"])),
        sex=dimensions.sex_indices(rows["sex"], what),
    )


def _data_bins(
    dimensions: Dimensions, rows: pl.DataFrame, kind: str, sample_count: int
) -> Num[np.ndarray, "bin"]:
    """The lower edges that the settings give, or else those in the rows."""
    key = "length_bins" if kind == "lengths" else "age_bins"
    if stated := getattr(dimensions.settings, key):
        return bin_edges(stated)
    bins = rows["bin"].unique().sort().to_numpy()
    if bins.size < 2:
        raise ModelError(f"the {kind} have one bin. Give all their lower edges as {key}.")
    if rows.height < sample_count * bins.size and np.ptp(np.diff(bins)) > 1e-6:
        raise ModelError(
            f"the {kind} have uneven bins, and some samples lack some. So a gap may be an empty "
            f"bin or a wide one: give their lower edges as {key}."
        )
    return bins


def _row_for_each_sample(dimensions: Dimensions, rows: pl.DataFrame, kind: str) -> pl.DataFrame:
    """A sample's size is that in its fleet's settings, or else the one that its rows agree on."""
    samples = rows.group_by("number", maintain_order=True).agg(
        pl.first(*_KEY, "step", "subseason", "elapsed", "weight", "used"),
        pl.max("sample_size"),
        distinct_sizes=pl.col("sample_size").drop_nulls().n_unique(),
        is_unsexed=(pl.col("sex") == UNSEXED).any(),
    )
    by_fleet = [options.sample_size for options in dimensions.fleet_options(kind)]
    stated = pl.Series(by_fleet, dtype=pl.Float64).gather(samples["fleet"])
    agreed = pl.when(pl.col("distinct_sizes") == 1).then("sample_size")
    samples = samples.with_columns(sample_size=pl.coalesce(stated, agreed))
    without_size = samples.filter(pl.col("sample_size").is_null())
    if without_size.height:
        fleet, year, distinct_sizes = without_size["fleet", "year", "distinct_sizes"].row(0)
        name = dimensions.fleets[fleet]
        fault = "several sample sizes" if distinct_sizes else "no sample size"
        raise ModelError(
            f"a sample of the {kind} of {name} in {year} has {fault}. Give its source one, or set "
            f"fleets.{name}.{kind}.sample_size."
        )
    return samples


def samples_of(
    dimensions: Dimensions, rows: pl.DataFrame, kind: str, is_fishing: Bool[np.ndarray, "fleet"]
) -> Samples:
    """Returns the samples in a source's rows, which each hold one bin."""
    rows = with_optional_columns(
        rows, sample_size=pl.Float64, min_length=pl.Float64, max_length=pl.Float64
    )
    rows = fitted_rows(dimensions, rows, kind, is_fishing).sort(*_KEY, "sex", "bin", "value")
    rows = rows.with_columns(number=pl.struct(_KEY).rle_id())
    samples = _row_for_each_sample(dimensions, rows, kind)
    bins = _data_bins(dimensions, rows, kind, samples.height)
    is_unsexed = samples["is_unsexed"].to_numpy()

    sample = rows["number"].to_numpy()
    sex = np.where(is_unsexed[sample], 0, rows["sex"].to_numpy())
    bin_index = (np.searchsorted(bins, rows["bin"].to_numpy() + 1e-9) - 1).clip(0)
    counts = np.zeros((samples.height, dimensions.settings.sexes, bins.size))
    np.add.at(counts, (sample, sex, bin_index), rows["value"].to_numpy())
    has_sex = np.zeros(counts.shape[:2], bool)
    has_sex[sample, sex] = True
    has_sex[is_unsexed] = True
    return Samples(
        kind=kind, rows=samples, bins=bins, counts=counts, has_sex=has_sex, is_unsexed=is_unsexed
    )


def rebinning_matrix(
    population: Float[np.ndarray, "length"], bins: Num[np.ndarray, "bin"]
) -> Float[np.ndarray, "length bin"]:
    """Returns the share of each of the population's length bins in each of the data's.

    One that straddles an edge is shared in proportion, and the end bins take all beyond them.
    """
    if bins[0] < population[0] - 0.0011 or bins[-1] > population[-1]:
        raise ModelError(
            f"the lengths' bins, {bins[0]:g} to {bins[-1]:g}, must lie within growth.bins. Widen "
            "those, or set length_bins to gather the ends."
        )
    widths = np.append(np.diff(population), np.inf)
    below = ((bins[1:] - population[:, None]) / widths[:, None]).clip(0, 1)
    return np.diff(below, prepend=0, append=1)


def ageing_matrices(
    dimensions: Dimensions, names: pl.Series, bins: Num[np.ndarray, "bin"]
) -> Float[np.ndarray, "row age bin"]:
    """Returns the chance that each true age is read as of each bin, under each ageing error.

    The age read is normal, by default about the true age plus a half. A blank name has no error.
    """
    ages, errors = dimensions.calendar.ages, dimensions.settings.ageing_errors
    if bins[-1] > ages[-1] and names.has_nulls():
        raise ModelError(
            f"the ages go to {bins[-1]:g}, past plus_age. Set age_bins to gather them."
        )

    def matrix(name: str | None) -> Float[np.ndarray, "age bin"]:
        mean, sd = ages + 0.5, np.full(ages.size, 1e-6)
        if name is not None:
            if name not in errors:
                raise ModelError(f'there is no ageing_errors."{name}"')
            sd[:] = pad_with_last(errors[name].sd, ages.size, f"ageing_errors.{name}.sd")
            if len(errors[name].mean) not in (0, ages.size):
                raise ModelError(f"ageing_errors.{name}.mean needs a value for each age")
            mean = np.array(errors[name].mean or mean)
        return np.diff(ndtr((bins[1:] - mean[:, None]) / sd[:, None]), prepend=0, append=1)

    matrices = {name: matrix(name) for name in names.unique()}
    return np.array([matrices[name] for name in names])
