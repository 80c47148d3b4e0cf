"""How a source differs between two versions: its new years, apart from its revised history."""

from dataclasses import dataclass

import polars as pl

from warehouse import changes
from warehouse.reader import Cut, VersionReader

# Sources that are never cut at a year: they add no observation of the stock.
SUPPORTING = ("environment", "climate_index", "strata", "prediction_grid", "paired_tows", "limits")
_VALUES = {
    "catch": ("catch_rows", ("fleet", "season", "year"), "catch_t"),
    "index": ("index_rows", ("series", "month", "year"), "value"),
}


@dataclass(frozen=True)
class Revision:
    """Rows have year, fleet, rows_before, rows_after, rows_removed and rows_added."""

    new: pl.DataFrame
    revised: pl.DataFrame
    values: pl.DataFrame | None  # of a series: label, year, before and after, where revised


def last_years(method: str, reader: VersionReader) -> Cut | None:
    """Returns where the source ends, if it has years. Each series of an index has its own end."""
    if method == "environment":
        last = reader("grid_fields")["time"].dt.year().max()
        return Cut(int(last)) if isinstance(last, int) else None
    rows = changes.relation(method, reader.version)
    if "year" not in reader.connection.sql(f"FROM {rows}").columns:
        return None
    series = "series" if method == "index" else "''"
    ends = reader.connection.sql(
        f"SELECT {series}, max(year) FROM {rows} WHERE year IS NOT NULL GROUP BY 1 ORDER BY 1"
    ).fetchall()
    if not ends:
        return None
    return Cut(max(year for _, year in ends), tuple(ends) if method == "index" else None)


def _fields(old: VersionReader, new: VersionReader) -> pl.DataFrame:
    """A grid's fields stand for its rows, and are told apart by their statistics."""
    before, after = (reader("grid_fields").drop("field") for reader in (old, new))

    def lacking(rows: pl.DataFrame, other: pl.DataFrame) -> pl.DataFrame:
        return rows.join(other, rows.columns, "anti", nulls_equal=True)

    counted = {
        "rows_before": before,
        "rows_after": after,
        "rows_removed": lacking(before, after),
        "rows_added": lacking(after, before),
    }
    each = (
        rows.select(year=pl.col("time").dt.year().cast(pl.Int64), **{name: pl.lit(1)})
        for name, rows in counted.items()
    )
    return (
        pl.concat(each, how="diagonal")
        .group_by("year")
        .sum()
        .filter(pl.col("rows_removed") + pl.col("rows_added") > 0)
        .with_columns(fleet=pl.lit(None, pl.String))
        .sort("year")
    )


def _values(method: str, old: VersionReader, new: VersionReader) -> pl.DataFrame:
    table, keys, value = _VALUES[method]
    before, after = (
        reader(table).group_by(keys).agg(pl.col(value).sort().sum().alias(name))
        for name, reader in (("before", old), ("after", new))
    )
    both = before.join(after, keys, "full", coalesce=True, nulls_equal=True)
    label = pl.concat_str(keys[:-1], separator=" ", ignore_nulls=True)
    return (
        both.filter(pl.col("before").ne_missing(pl.col("after")))
        .select("year", "before", "after", label=label)
        .sort("label", "year")
    )


def revision(method: str, old: VersionReader, new: VersionReader) -> Revision:
    """Returns how the new version differs, in years after the old one's end and in its history."""
    if method == "environment":
        rows = _fields(old, new)
    else:
        comparison = changes.comparison(old.connection, method, old.version, new.version)
        rows = old.connection.sql(comparison).pl()
    end = last_years(method, old)
    history = end.keeps("fleet") if end else pl.lit(True)
    values = _values(method, old, new.until(end)) if end and method in _VALUES else None
    return Revision(rows.filter(~history), rows.filter(history), values)
