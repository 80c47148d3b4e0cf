"""The stratified swept-area index and its variance."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from scipy import special

from models.base import ModelError
from models.indices.residuals import residual_tables
from models.indices.settings import SweptAreaSettings
from models.indices.variables import factor
from models.results import Results, listed

TOTAL = "total"
_ASSUMED = {"year_mean": ", taken to be as dense as the rest", "empty": ", taken to be empty"}
_YEAR = ["category", "year"]
_STRATUM = [*_YEAR, "area"]


def with_total(tows: pl.DataFrame, summed: list[str]) -> pl.DataFrame:
    """A tow's total is known only if all its categories are."""
    if TOTAL in tows["category"]:
        raise ModelError(f'a category is already called "{TOTAL}"')
    key = ["tow"] if "tow" in tows.columns else ["source_file", "source_row"]
    totals = (
        tows.filter(pl.len().over(key) == tows["category"].n_unique())
        .group_by(key, maintain_order=True)
        .agg(pl.sum(*summed), pl.exclude(*summed, *key).first())
    )
    return pl.concat([tows, totals.with_columns(category=pl.lit(TOTAL))], how="diagonal")


def _strata(tows: pl.DataFrame, areas: pl.DataFrame, rate: str) -> pl.DataFrame:
    """Each stratum's mean density. One with a single tow borrows the year's pooled CV."""
    means = tows.group_by(_STRATUM).agg(
        records=pl.len().cast(pl.Int64), estimate=pl.mean(rate), variance=pl.var(rate)
    )
    wanted = tows.select(_YEAR).unique().join(areas, on="year")
    count, mean, variance = pl.col("records"), pl.col("estimate"), pl.col("variance")
    informs = (count > 1) & (mean > 0)
    pooled = (variance / mean**2 * (count - 1)).filter(informs).sum()
    degrees = (count - 1).filter(informs).sum()
    borrowed = (pooled / degrees).over(_YEAR).fill_nan(None) * mean**2
    return (
        wanted.join(means, on=_STRATUM, how="left")
        .with_columns(count.fill_null(0), weight=pl.col("km2") / pl.sum("km2").over(_YEAR))
        .with_columns(
            se=(variance.fill_null(borrowed) / count).sqrt(),
            degrees=pl.when(count > 1).then(count - 1).otherwise(degrees.over(_YEAR)),
        )
        .drop("variance")
        .sort(_STRATUM)
    )


def _index(strata: pl.DataFrame, settings: SweptAreaSettings) -> pl.DataFrame:
    km2, count, area = pl.col("km2"), pl.col("records"), pl.col("area")
    variance = ((km2 * pl.col("se")) ** 2).filter(count > 0)
    raising = km2.sum() / km2.filter(count > 0).sum() if settings.unsampled == "year_mean" else 1
    years = strata.group_by(_YEAR, maintain_order=True).agg(
        estimate=raising * (km2 * pl.col("estimate")).sum(),
        se=pl.when(~variance.has_nulls()).then(raising * variance.sum().sqrt()),
        degrees=variance.sum() ** 2 / (variance**2 / pl.col("degrees").filter(count > 0)).sum(),
        nominal=km2.sum() * (count * pl.col("estimate")).sum() / count.sum(),
        missed=area.filter(count == 0).str.join(", ").replace("", None),
    )
    lost = pl.col("missed").is_not_null() & (settings.unsampled == "no_index")
    estimate, missed = pl.col("estimate"), "no tow in " + pl.col("missed")
    years = years.with_columns(
        pl.when(~lost).then(estimate),
        se=pl.when(~lost, estimate > 0).then("se"),
        note=pl.when(lost)
        .then("not estimable: " + missed)
        .when(estimate == 0)
        .then(pl.lit("nothing was caught"))
        .otherwise(missed + _ASSUMED.get(settings.unsampled, "")),
    ).with_columns(cv=pl.col("se") / estimate)
    # Satterthwaite's degrees of freedom, on the log scale.
    degrees = years["degrees"].fill_nan(1).fill_null(1).to_numpy()
    spread = (pl.col("cv") * special.stdtrit(degrees, (1 + settings.interval) / 2)).exp()
    return years.drop("degrees", "missed").with_columns(
        lower=estimate / spread, upper=estimate * spread, level=settings.interval
    )


def _residuals(tows: pl.DataFrame) -> pl.DataFrame:
    rate = pl.col("rate")
    standardised = (rate - rate.mean()) / rate.std()
    return tows.select(
        observed=rate,
        fitted=rate.mean().over(_STRATUM),
        residual=pl.when(rate.max() > rate.min()).then(standardised).over(_STRATUM),
    )


def swept_area(
    results: Results,
    tows: pl.DataFrame,
    areas: pl.DataFrame,
    settings: SweptAreaSettings,
    others: Sequence[str],
) -> None:
    """`tows` has category, year, area and rate; `areas` has year, area and km2.

    `others` are further columns of rates, each of which gives a variant of the index.
    """
    strata = _strata(tows, areas, "rate")
    results.add("indices", index := _index(strata, settings))
    results.add("index_areas", strata.drop("degrees"))
    for name, column in {"area_weighted": "rate", **{name: name for name in others}}.items():
        variant = _index(_strata(tows, areas, column), settings)
        results.add("index_variants", variant.drop("nominal", "note"), variant=name)
    if (lone := strata.filter(records=1).unique(["year", "area"], maintain_order=True)).height:
        some = listed(f"{area} in {year}" for area, year in lone.select("area", "year").rows())
        unknown = index.filter(pl.col("se").is_null(), pl.col("estimate") > 0)["year"].unique()
        results.warnings["well_determined"].append(
            f"a stratum with one tow borrows the other strata's CV: {some}."
            + f" There is none to borrow in {listed(unknown.sort())}." * (unknown.len() > 0)
        )
    residuals = _residuals(tows)
    results.residuals["residual"] = residuals["residual"]
    for category in tows["category"].unique().sort():
        own = np.flatnonzero(tows["category"] == category)
        by = {name: factor(tows[name][own]) for name in ("year", "area")}
        results.add_all(residual_tables(category, residuals[own], tows[own], by))
