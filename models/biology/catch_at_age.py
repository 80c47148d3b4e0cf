"""Splits each tow's catch by age, from the lengths of its fish.

    share(tow, age) = sum_bin amount(tow, bin) P(age | bin, year) / sum_bin amount(tow, bin)

The amount is the raised number of fish in a length bin, or their weight if the catch is a weight.
"""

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
    results: Results, lengths: pl.DataFrame, weighed: pl.DataFrame, years: list[int], min_fish: int
) -> pl.DataFrame:
    """Returns the lengths with each `count` as a weight, and adds the length-weight tables.

    A fish has its own weight, or else that expected at its length.
    """
    fits = length_weight.fit_by_year(weighed, years, min_fish)
    results.add("length_weight", fits)
    with_fits = length_weight.with_expected_weight(weighed, fits).drop_nulls("fitted")
    if with_fits.height:
        rows = with_fits.select("fitted", "residual", observed="weight_kg")
        by = {
            "year": factor(with_fits["year"]),
            "length_cm": binned(with_fits["length_cm"].to_numpy()),
        }
        results.add_all(residual_tables("weight", rows, with_fits, by))
    fish_weight = pl.col("weight_kg").fill_null(pl.col("fitted"))
    lengths = length_weight.with_expected_weight(lengths, fits)
    return lengths.with_columns(pl.col("count") * fish_weight)


def _add_warnings(results: Results, tows: pl.DataFrame, dropped_years: list[int]) -> None:
    unmeasured = (
        tows.filter(~pl.col("year").is_in(dropped_years))
        .group_by("year")
        .agg(share=pl.col("catch").filter(pl.col("measured") == 0).sum() / pl.sum("catch"))
    )
    above_a_tenth = unmeasured.filter(pl.col("share").fill_nan(0) > 0.1).sort("year")
    warnings = results.warnings["catch_measured"]
    if dropped_years:
        warnings.append(
            f"no fish of the catch was measured in {listed(dropped_years)}, which is left out."
        )
    if above_a_tenth.height:
        by_year = listed(f"{share:.0%} in {year}" for year, share in above_a_tenth.rows())
        warnings.append(f"catch in tows with no fish measured takes its year's shares: {by_year}.")


def split_by_age(
    tows: pl.DataFrame, lengths: pl.DataFrame, aged: pl.DataFrame, settings: AgeSettings
) -> Split:
    """Returns each age's share of each tow's catch, with the keys and warnings as results.

    `tows` has tow, year, catch and catch_unit. Fish have year, length_cm, weight_kg, count.
    `lengths` also has their tow, and `aged` their age. A tow with no fish measured takes the
    catch-weighted shares of its year.
    """
    results = Results()
    years = tows["year"].unique().sort().to_list()
    one_source = settings.ages in (None, settings.lengths)
    all_fish = lengths if one_source else pl.concat([lengths, aged])
    lengths = lengths.filter(pl.col("tow").is_in(tows["tow"].implode()))
    if lengths.is_empty():
        raise ModelError(f"no fish of {settings.lengths} is from a tow of {settings.source}")
    keys = keys_by_year(aged.drop_nulls("age"), lengths, years, settings)
    lower_edge = (pl.col("bin") * settings.bin_cm).round(9)
    results.add("age_length_keys", keys.with_columns(length_cm=lower_edge).drop("bin"))
    measured = lengths.group_by("tow").agg(measured=pl.sum("count"))
    lengths = lengths.with_columns(count="raised").drop("age")
    if tows["catch_unit"][0] == "t":
        weighed = all_fish.drop_nulls("weight_kg")
        lengths = _by_weight(results, lengths, weighed, years, settings.min_fish)
    amount = pl.col("amount")
    measured_shares = (
        lengths.group_by("tow", "year", length_bin(settings.bin_cm))
        .agg(pl.sum("count"))
        .join(keys, on=["year", "bin"])
        .group_by("tow", "age")
        .agg(amount=(pl.col("count") * pl.col("proportion")).sum())
        .select("tow", "age", share=amount / amount.sum().over("tow"))
    )
    tows = tows.join(measured, on="tow", how="left").with_columns(pl.col("measured").fill_null(0))
    tow_ages = tows.join(keys.select("age").unique(), how="cross").join(
        measured_shares, on=["tow", "age"], how="left"
    )
    caught, share = pl.col("catch") * pl.col("share"), pl.col("share")
    year_share = (caught.sum().over("year", "age") / caught.sum().over("year")).fill_nan(None)
    tow_ages = tow_ages.with_columns(
        share.fill_null(year_share).fill_null(pl.when(catch=0).then(0.0))
    )
    # Without its catches, the rest of such a year would pass for a year of zeros.
    dropped_years = tow_ages.filter(share.is_null())["year"].unique().sort().to_list()
    _add_warnings(results, tows, dropped_years)
    shares = tow_ages.filter(~pl.col("year").is_in(dropped_years)).select(
        "tow", "age", "share", "measured"
    )
    return Split(shares, results)
