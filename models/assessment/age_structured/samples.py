"""Rows of compositions, as one vector of counts for each sample."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy.special import ndtr

from models.assessment.age_structured.biology import to_length
from models.assessment.age_structured.frame import UNSEXED, Frame, with_all
from models.assessment.age_structured.settings import edges
from models.base import ModelError

_KEY = ["fleet", "year", "month", "label", "sample", "ageing_error", "min_length", "max_length"]


@dataclass(frozen=True)
class Samples:
    kind: str
    rows: pl.DataFrame  # one for each sample
    bins: np.ndarray
    counts: np.ndarray  # [sample, sex, bin]; an unsexed sample's are under the first
    sexes: np.ndarray  # [sample, sex]: which were sampled
    pooled: np.ndarray  # [sample]: whether it is unsexed


def placed(frame: Frame, rows: pl.DataFrame, kind: str, fishing: np.ndarray) -> pl.DataFrame:
    what = f"the {kind.replace('_', ' ')}"
    rows = with_all(rows, sex=pl.String, sample=pl.String, ageing_error=pl.String)
    rows = frame.weighted(frame.in_years(frame.of_fleets(rows, kind), what), kind)
    if rows.is_empty():
        raise ModelError(f"none of {what} is of the model's years")
    usual = pl.Series([one.ageing_error for one in frame.settings.fleets.values()], dtype=pl.String)
    return frame.timed(rows, fishing, what).with_columns(
        pl.col("ageing_error").fill_null(usual.gather(rows["fleet"])),
        sex=frame.sex_of(rows["sex"], what),
    )


def data_bins(frame: Frame, rows: pl.DataFrame, kind: str, samples: int) -> np.ndarray:
    key = "length_bins" if kind == "lengths" else "age_bins"
    if given := getattr(frame.settings, key):
        return edges(given)
    bins = rows["bin"].unique().sort().to_numpy()
    if bins.size < 2:
        raise ModelError(f"the {kind} have one bin. Give all their lower edges as {key}.")
    if rows.height < samples * bins.size and np.ptp(np.diff(bins)) > 1e-6:
        raise ModelError(
            f"the {kind} have uneven bins, and some samples lack some. So a gap may be an empty "
            f"bin or a wide one: give their lower edges as {key}."
        )
    return bins


def samples_of(frame: Frame, rows: pl.DataFrame, kind: str, fishing: np.ndarray) -> Samples:
    rows = with_all(rows, sample_size=pl.Float64, min_length=pl.Float64, max_length=pl.Float64)
    rows = placed(frame, rows, kind, fishing).sort(*_KEY, "sex", "bin", "value")
    rows = rows.with_columns(number=pl.struct(_KEY).rle_id())
    kept = ("step", "key", "elapsed", "weight", "used")
    each = rows.group_by("number", maintain_order=True).agg(
        pl.first(*_KEY, *kept),
        pl.max("sample_size"),
        sizes=pl.col("sample_size").drop_nulls().n_unique(),
        pooled=(pl.col("sex") == UNSEXED).any(),
    )
    options = [getattr(one, kind) for one in frame.settings.fleets.values()]
    stated = pl.Series([one.sample_size for one in options], dtype=pl.Float64).gather(each["fleet"])
    each = each.with_columns(
        sample_size=pl.coalesce(stated, pl.when(pl.col("sizes") == 1).then("sample_size"))
    )
    for fleet, year, sizes in each.filter(pl.col("sample_size").is_null())[
        "fleet", "year", "sizes"
    ].rows():
        name = frame.fleets[fleet]
        raise ModelError(
            f"a sample of the {kind} of {name} in {year} has {'several' if sizes else 'no'} sample "
            f"size{'s' * bool(sizes)}. Give its source one, or set "
            f"fleets.{name}.{kind}.sample_size."
        )
    bins, pooled = data_bins(frame, rows, kind, each.height), each["pooled"].to_numpy()
    number = rows["number"].to_numpy()
    sex = np.where(pooled[number], 0, rows["sex"].to_numpy())
    counts = np.zeros((each.height, frame.settings.sexes, bins.size))
    which = (np.searchsorted(bins, rows["bin"].to_numpy() + 1e-9) - 1).clip(0)
    np.add.at(counts, (number, sex, which), rows["value"].to_numpy())
    sexes = np.zeros(counts.shape[:2], bool)
    sexes[number, sex], sexes[pooled] = True, True
    return Samples(kind, each, bins, counts, sexes, pooled)


def regrouping(population: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """[population bin, data bin]. One that straddles an edge is shared; the ends take the rest."""
    if bins[0] < population[0] - 0.0011 or bins[-1] > population[-1]:
        raise ModelError(
            f"the lengths' bins, {bins[0]:g} to {bins[-1]:g}, must lie within growth.bins. Widen "
            "those, or set length_bins to gather the ends."
        )
    widths = np.append(np.diff(population), np.inf)
    below = ((bins[1:] - population[:, None]) / widths[:, None]).clip(0, 1)
    return np.diff(below, prepend=0, append=1)


def readers(frame: Frame, names: pl.Series, bins: np.ndarray) -> np.ndarray:
    """[row, true age, bin]: the chance that a fish is read as of that bin."""
    ages, known = frame.calendar.ages, frame.settings.ageing_errors
    if bins[-1] > ages[-1] and names.has_nulls():
        raise ModelError(
            f"the ages go to {bins[-1]:g}, past plus_age. Set age_bins to gather them."
        )

    def matrix(name: str | None) -> np.ndarray:
        if name is not None and name not in known:
            raise ModelError(f'there is no ageing_errors."{name}"')
        mean, sd = ages + 0.5, np.full(ages.size, 1e-6)
        if name is not None:
            sd[:] = to_length(known[name].sd, ages.size, f"ageing_errors.{name}.sd")
            if len(known[name].mean) not in (0, ages.size):
                raise ModelError(f"ageing_errors.{name}.mean needs a value for each age")
            mean = np.array(known[name].mean or mean)
        return np.diff(ndtr((bins[1:] - mean[:, None]) / sd[:, None]), prepend=0, append=1)

    matrices = {name: matrix(name) for name in names.unique()}
    return np.array([matrices[name] for name in names])
