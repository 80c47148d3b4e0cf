"""Splits each tow's catch by age, from the lengths of its fish."""

from typing import NamedTuple

import polars as pl

from models.base import ModelError
from models.biology import length_weight
from models.biology.age_length_key import keys_by_year, length_bin
from models.biology.settings import AgeSettings
from models.indices.residuals import residual_tables
from models.indices.variables import binned, factor
from models.results import Results, listed


class Split(NamedTuple):
    shares: pl.DataFrame  # tow, age, share, and the fish `measured` in the tow
    results: Results


def _by_weight(
    results: Results, lengths: pl.DataFrame, weighed: pl.DataFrame, years: list[int], fewest: int
) -> pl.DataFrame:
    """Each row's `count` becomes a weight: the fish's own, or else that expected at its length."""
    fits = length_weight.fit_by_year(weighed, years, fewest)
    results.add("length_weight", fits)
    shown = length_weight.with_expected_weight(weighed, fits).drop_nulls("fitted")
    if shown.height:
        rows = shown.select("fitted", "residual", observed="weight_kg")
        by = {"year": factor(shown["year"]), "length_cm": binned(shown["length_cm"].to_numpy())}
        results.add_all(residual_tables("weight", rows, shown, by))
    each = pl.col("weight_kg").fill_null(pl.col("fitted"))
    return length_weight.with_expected_weight(lengths, fits).with_columns(pl.col("count") * each)


def _add_warnings(results: Results, tows: pl.DataFrame, lost: list[int]) -> None:
    borrowing = (
        tows.filter(~pl.col("year").is_in(lost))
        .group_by("year")
        .agg(share=pl.col("catch").filter(pl.col("measured") == 0).sum() / pl.sum("catch"))
    )
    much = borrowing.filter(pl.col("share").fill_nan(0) > 0.1).sort("year")
    warnings = results.warnings["catch_measured"]
    if lost:
        warnings.append(f"no fish of the catch was measured in {listed(lost)}, which is left out.")
    if much.height:
        some = listed(f"{share:.0%} in {year}" for year, share in much.rows())
        warnings.append(f"catch in tows with no fish measured takes its year's shares: {some}.")


def split_by_age(
    tows: pl.DataFrame, lengths: pl.DataFrame, aged: pl.DataFrame, settings: AgeSettings
) -> Split:
    """`tows` has tow, year, catch and catch_unit. Fish have year, length_cm, weight_kg, count.

    `lengths` also has their tow, and `aged` their age.
    """
    results, years = Results(), tows["year"].unique().sort().to_list()
    both = lengths if settings.ages in (None, settings.lengths) else pl.concat([lengths, aged])
    lengths = lengths.filter(pl.col("tow").is_in(tows["tow"].implode()))
    if lengths.is_empty():
        raise ModelError(f"no fish of {settings.lengths} is from a tow of {settings.source}")
    keys = keys_by_year(aged.drop_nulls("age"), lengths, years, settings)
    lower = (pl.col("bin") * settings.bin_cm).round(9)
    results.add("age_length_keys", keys.with_columns(length_cm=lower).drop("bin"))
    measured = lengths.group_by("tow").agg(measured=pl.sum("count"))
    lengths = lengths.with_columns(count="raised").drop("age")
    if tows["catch_unit"][0] == "t":
        weighed = both.drop_nulls("weight_kg")
        lengths = _by_weight(results, lengths, weighed, years, settings.min_fish)
    amount = pl.col("amount")
    own = (
        lengths.group_by("tow", "year", length_bin(settings.bin_cm))
        .agg(pl.sum("count"))
        .join(keys, on=["year", "bin"])
        .group_by("tow", "age")
        .agg(amount=(pl.col("count") * pl.col("proportion")).sum())
        .select("tow", "age", share=amount / amount.sum().over("tow"))
    )
    tows = tows.join(measured, on="tow", how="left").with_columns(pl.col("measured").fill_null(0))
    every = tows.join(keys.select("age").unique(), how="cross").join(
        own, on=["tow", "age"], how="left"
    )
    caught, share = pl.col("catch") * pl.col("share"), pl.col("share")
    usual = (caught.sum().over("year", "age") / caught.sum().over("year")).fill_nan(None)
    every = every.with_columns(share.fill_null(usual).fill_null(pl.when(catch=0).then(0.0)))
    # Without its catches, the rest of such a year would pass for a year of zeros.
    lost = every.filter(share.is_null())["year"].unique().sort().to_list()
    _add_warnings(results, tows, lost)
    shares = every.filter(~pl.col("year").is_in(lost)).select("tow", "age", "share", "measured")
    return Split(shares, results)
