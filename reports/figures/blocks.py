"""Which figure shows each kind of data, and what it needs from the warehouse."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import polars as pl
from matplotlib.figure import Figure

from reports.figures import data, records
from warehouse.reader import VersionReader


class Shown(NamedTuple):
    drawing: partial[Figure]
    data: pl.DataFrame  # that it shows
    caption: str


def _shown(draw: Callable[..., Figure], rows: pl.DataFrame, *more: Any, caption: str = "") -> Shown:
    return Shown(partial(draw, rows, *more), rows, caption)


def _of_grid(clean: VersionReader, read: Callable[[str], pl.DataFrame]) -> Shown:
    # A sum's last digits depend on its threads, and would have the figure drawn again.
    sql = "SELECT lat, lon360, avg(value)::FLOAT AS value FROM clean GROUP BY ALL ORDER BY ALL"
    mean, axes = records.thinned(clean.query(sql), read("grid_axes"))
    fields = read("grid_fields")
    caption = "The mean over time, and each field's mean and range." if fields.height > 1 else ""
    shown = pl.concat([mean, fields["time", "minimum", "mean", "maximum"]], how="diagonal")
    return Shown(partial(records.grid, mean, axes, fields), shown, caption)


def _of_rows(method: str, clean: VersionReader) -> Shown:
    """Returns the figure of a source that is known by its columns."""
    columns = clean.query("FROM clean LIMIT 0").columns

    def summary(values: str, condition: str = "true") -> pl.DataFrame:
        return clean.query(
            f"SELECT {values} FROM clean WHERE {condition} GROUP BY ALL ORDER BY ALL"
        )

    if method == "climate_index":
        return _shown(records.climate, summary("series, year, month, value"))
    if "length_cm" in columns and "raised" in columns:
        counts = {
            title: summary(f"{name}::DOUBLE AS value, sum(count)::FLOAT AS n", f"{name} NOTNULL")
            for title, name in {"Length (cm)": "length_cm", "Age": "age"}.items()
        }
        both = pl.concat(rows.with_columns(of=pl.lit(title)) for title, rows in counts.items())
        return Shown(partial(records.frequencies, counts), both, "")
    if "proportion" in columns and "bin_unit" in columns:
        shares = summary("year, bin, bin_unit, sum(proportion)::FLOAT AS share")
        return _shown(records.compositions, shares, caption="The mean of each year's compositions.")
    if "lon360" in columns:
        positions = summary(
            "round(lat, 2) AS lat, round(lon360, 2) AS lon360", "lat + lon360 NOTNULL"
        )
        if positions.height:
            return _shown(records.positions, positions)
    if "pair" in columns and "year" not in columns:
        return _shown(records.bars, summary("gear, count(*) AS value"), "Tows by gear")
    if "area_km2" in columns:
        return _shown(records.bars, summary("stratum, avg(area_km2) AS value"), "Area (km²)")
    return _shown(records.bars, summary("year::VARCHAR AS year, count(*) AS value"), "Rows")


def of_data(method: str, clean: VersionReader, read: Callable[[str], pl.DataFrame]) -> Shown:
    """Returns the figure of a block of data, from its clean rows and its tables.

    Logbooks get no map, as it could identify single vessels.
    """
    if method == "catch":
        rows = read("catch_rows").select("year", "season", "fleet", "catch_t", "catch_number")
        return _shown(data.catch, rows)
    if method == "index":
        return _shown(data.indices, read("indices"))
    if method == "limits":
        sql = "SELECT year::VARCHAR AS year, limit_t AS value FROM clean ORDER BY clean.year"
        return _shown(records.bars, clean.query(sql), "Catch limit (t)")
    if method == "size_at_age":
        sql = "SELECT DISTINCT age, value, unit FROM clean ORDER BY hash(age, value) LIMIT 3000"
        return _shown(data.sizes, clean.query(sql).sort("age", "value"))
    if method in ("environment", "season_mean"):
        return _of_grid(clean, read)
    if (coverage := read("coverage")).height:
        rows = coverage["year", "fleet", "records", "catch", "effort", "catch_unit", "effort_unit"]
        caption = "The records kept. The catch rate is not standardised."
        return _shown(records.fishing, rows, caption=caption)
    return _of_rows(method, clean)
