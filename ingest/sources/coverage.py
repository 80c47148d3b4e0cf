"""The NPFC protocol's coverage table: what the kept records are of all that was reported."""

import polars as pl

_KEY = ["year", "fleet"]


def as_fishing(rows: pl.DataFrame) -> pl.DataFrame:
    """Returns the columns that the functions below take. A survey's categories stand for fleets."""
    present = set(rows.columns)
    whole = (
        n for n in ("swept_area_km2", "duration_min") if n in present and not rows[n].has_nulls()
    )
    effort = "effort" if "effort_unit" in present else next(whole, None)
    no_text = pl.lit(None, pl.String)
    if effort == "effort":
        unit = pl.col("effort_unit")
        fleet = pl.col("fleet") if "fleet" in present else no_text
    else:  # a survey
        unit = pl.lit(effort.split("_")[-1]) if effort else no_text
        fleet = pl.col("category")
    return rows.select(
        pl.col("year").cast(pl.Int64),
        "catch",
        "catch_unit",
        fleet=fleet,
        vessel="vessel" if "vessel" in present else no_text,
        effort=effort or pl.lit(None, pl.Float64),
        effort_unit=unit,
    )


def _sum(name: str) -> pl.Expr:
    return pl.when(pl.col(name).count() > 0).then(pl.col(name).clip(0).sum())


def _percent(part: str, whole: str) -> pl.Expr:
    return pl.when(pl.col(whole) > 0).then(100 * pl.col(part).fill_null(0) / pl.col(whole))


def reported(rows: pl.DataFrame, real: pl.Series) -> pl.DataFrame:
    """Returns the catch and effort that were reported, by year and fleet, in the `real` rows."""
    return (
        rows.with_columns(real=real)
        .lazy()
        .filter("real", pl.col("year").is_not_null())
        .group_by(_KEY)
        .agg(catch_reported=pl.col("catch").clip(0).sum(), effort_reported=_sum("effort"))
        .collect()
    )


def with_official_catch(totals: pl.DataFrame, catch: pl.DataFrame) -> pl.DataFrame:
    """Returns the totals with the official catch, by fleet where both name fleets alike.

    Otherwise it is the whole year's.
    """
    by_fleet = catch["fleet"].is_in(totals["fleet"].implode()).any()
    key = _KEY if by_fleet else ["year"]
    weighed = pl.when(~pl.col("catch_t").has_nulls()).then(pl.sum("catch_t"))
    return totals.join(catch.group_by(key).agg(total_catch_t=weighed), on=key, how="left")


def coverage(rows: pl.DataFrame, totals: pl.DataFrame) -> pl.DataFrame:
    """Returns the coverage table of the rows kept, by year and fleet.

    `totals` has each year and fleet's reported catch and effort, and any official catch.
    """
    units = rows.select(pl.first("catch_unit", "effort_unit").cast(pl.String)).row(0, named=True)
    counts = rows.group_by(_KEY).agg(
        records=pl.len(),
        positive_records=(pl.col("catch") > 0).sum(),
        vessels=pl.col("vessel").drop_nulls().n_unique().replace(0, None),
        catch=pl.sum("catch"),
        effort=_sum("effort"),
    )

    table = (
        totals.join(counts, on=_KEY, how="left", nulls_equal=True)
        .filter(pl.col("records").is_not_null() | (pl.col("catch_reported") > 0))
        .with_columns(
            pl.col("records", "positive_records", "catch").fill_null(0),
            catch_percent=_percent("catch", "catch_reported"),
            effort_percent=_percent("effort", "effort_reported"),
            **{name: pl.lit(unit, pl.String) for name, unit in units.items()},
        )
    )
    if "total_catch_t" in table.columns and units["catch_unit"] == "t":
        table = table.with_columns(total_catch_percent=_percent("catch", "total_catch_t"))
    return table.sort(_KEY)


def by_year(table: pl.DataFrame) -> pl.DataFrame:
    """Returns the coverage table over all fleets.

    An official catch that is the year's counts once.
    """
    official, tonnes = pl.col("total_catch_t"), pl.col("catch_unit").first() == "t"
    sums = ("records", "positive_records", "catch", "effort", "catch_reported", "effort_reported")
    whole = pl.when(official.n_unique() == 1).then(official.first()).otherwise(official.sum())
    years = table.group_by("year").agg(*map(_sum, sums), pl.when(tonnes).then(whole))
    return years.sort("year").with_columns(
        catch_percent=_percent("catch", "catch_reported"),
        effort_percent=_percent("effort", "effort_reported"),
        total_catch_percent=_percent("catch", "total_catch_t"),
    )
