"""The stratified swept-area index and its variance.

    I = sum_h A_h m_h,    Var[I] = sum_h v_h,    v_h = A_h^2 s_h^2 / n_h

Stratum h has the area A_h, and n_h tows whose densities have the mean m_h and the variance s_h^2.
"""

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
    """Returns the tows with a category for their total, known only if all the others are."""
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
    """Returns each stratum's mean density. One with a single tow borrows the year's pooled CV.

    CV^2 = sum_h (n_h - 1) s_h^2 / m_h^2 / sum_h (n_h - 1)
    """
    means = tows.group_by(_STRATUM).agg(
        records=pl.len().cast(pl.Int64), estimate=pl.mean(rate), variance=pl.var(rate)
    )
    all_strata = tows.select(_YEAR).unique().join(areas, on="year")
    count, mean, variance = pl.col("records"), pl.col("estimate"), pl.col("variance")
    has_cv = (count > 1) & (mean > 0)
    pooled = (variance / mean**2 * (count - 1)).filter(has_cv).sum()
    degrees = (count - 1).filter(has_cv).sum()
    borrowed = (pooled / degrees).over(_YEAR).fill_nan(None) * mean**2
    return (
        all_strata.join(means, on=_STRATUM, how="left")
        .with_columns(count.fill_null(0), weight=pl.col("km2") / pl.sum("km2").over(_YEAR))
        .with_columns(
            se=(variance.fill_null(borrowed) / count).sqrt(),
            degrees=pl.when(count > 1).then(count - 1).otherwise(degrees.over(_YEAR)),
        )
        .drop("variance")
        .sort(_STRATUM)
    )


def _index(strata: pl.DataFrame, settings: SweptAreaSettings) -> pl.DataFrame:
    """Returns the index by category and year, with an interval that is symmetric about its log.

        I exp(+-t CV),    df = (sum_h v_h)^2 / sum_h (v_h^2 / df_h)

    t is Student's quantile with Satterthwaite's degrees of freedom, df.
    """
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
    not_estimable = pl.col("missed").is_not_null() & (settings.unsampled == "no_index")
    estimate, missed = pl.col("estimate"), "no tow in " + pl.col("missed")
    years = years.with_columns(
        pl.when(~not_estimable).then(estimate),
        se=pl.when(~not_estimable, estimate > 0).then("se"),
        note=pl.when(not_estimable)
        .then("not estimable: " + missed)
        .when(estimate == 0)
        .then(pl.lit("nothing was caught"))
        .otherwise(missed + _ASSUMED.get(settings.unsampled, "")),
    ).with_columns(cv=pl.col("se") / estimate)
    degrees = years["degrees"].fill_nan(1).fill_null(1).to_numpy()
    spread = (pl.col("cv") * special.stdtrit(degrees, (1 + settings.interval) / 2)).exp()
    return years.drop("degrees", "missed").with_columns(
        lower=estimate / spread, upper=estimate * spread, level=settings.interval
    )


def _residuals(tows: pl.DataFrame) -> pl.DataFrame:
    """Returns each tow's density, its stratum's mean, and their difference in the stratum's SDs."""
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
    variant_columns: Sequence[str],
) -> None:
    """Adds the index, its strata, its variants and its residuals to `results`.

    `tows` has category, year, area and rate, and `areas` has year, area and km2. `variant_columns`
    are further columns of rates, each of which gives a variant of the index.
    """
    strata = _strata(tows, areas, "rate")
    index = _index(strata, settings)
    results.add("indices", index)
    results.add("index_areas", strata.drop("degrees"))
    variants = {"area_weighted": "rate"} | {name: name for name in variant_columns}
    for name, column in variants.items():
        variant = _index(_strata(tows, areas, column), settings)
        results.add("index_variants", variant.drop("nominal", "note"), variant=name)
    single = strata.filter(records=1).unique(["year", "area"], maintain_order=True)
    if single.height:
        names = listed(f"{area} in {year}" for area, year in single.select("area", "year").rows())
        unknown = index.filter(pl.col("se").is_null(), pl.col("estimate") > 0)["year"].unique()
        warning = f"a stratum with one tow borrows the other strata's CV: {names}."
        if unknown.len():
            warning += f" There is none to borrow in {listed(unknown.sort())}."
        results.warnings["well_determined"].append(warning)
    residuals = _residuals(tows)
    results.residuals["residual"] = residuals["residual"]
    for category in tows["category"].unique().sort():
        rows = np.flatnonzero(tows["category"] == category)
        by = {name: factor(tows[name][rows]) for name in ("year", "area")}
        results.add_all(residual_tables(category, residuals[rows], tows[rows], by))
