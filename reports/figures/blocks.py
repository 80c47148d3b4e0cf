"""Which figure shows each kind of data, and what it needs from the warehouse."""

from matplotlib.figure import Figure

from reports.figures import data, records
from warehouse.reader import VersionReader


def of_data(method: str, read: VersionReader) -> tuple[Figure, str]:
    """Returns the figure of a block of data, and its caption.

    Logbooks get no map, as it could identify single vessels.
    """
    if method == "catch":
        return data.catch(read("catch_rows")), ""
    if method == "index":
        return data.indices(read("indices")), "Bars are 95% intervals, where a CV is given."
    if method == "limits":
        limits = read.query("SELECT year::VARCHAR, limit_t AS value FROM clean ORDER BY year")
        return records.bars(limits, "Catch limit (t)"), ""
    if method == "size_at_age":
        return data.sizes(read.query("SELECT DISTINCT age, value, unit FROM clean LIMIT 3000")), ""
    if method in ("environment", "season_mean"):
        mean = read.query("SELECT lat, lon360, avg(value) AS value FROM clean GROUP BY ALL")
        fields = read("grid_fields")
        caption = (
            "The mean over time, and each field's mean and range." if fields.height > 1 else ""
        )
        return records.grid(mean, read("grid_axes"), fields), caption
    if (coverage := read("coverage")).height:
        return records.fishing(coverage), "The records kept. The catch rate is not standardised."
    columns = read.comments()
    if "series" in columns and method == "climate_index":
        return records.climate(read.clean_rows()), ""
    if "length_cm" in columns and "raised" in columns:
        counts = (
            "SELECT {0} AS value, sum(count) AS n FROM clean WHERE {0} IS NOT NULL GROUP BY ALL"
        )
        shown = {"Length (cm)": "length_cm", "Age": "age"}
        return records.frequencies({t: read.query(counts.format(c)) for t, c in shown.items()}), ""
    if "proportion" in columns and "bin_unit" in columns:
        shares = "SELECT year, bin, bin_unit, sum(proportion) AS share FROM clean GROUP BY ALL"
        return records.compositions(read.query(shares)), "The mean of each year's compositions."
    if "lon360" in columns:
        positions = read.clean_rows("source_row", "lat", "lon360")
        if positions.width > 1:
            return records.positions(positions.drop_nulls()), ""
    if "pair" in columns and "year" not in columns:
        gears = "SELECT gear, count(*) AS value FROM clean GROUP BY ALL ORDER BY ALL"
        return records.bars(read.query(gears), "Tows by gear"), ""
    if "area_km2" in columns:
        areas = "SELECT stratum, avg(area_km2) AS value FROM clean GROUP BY ALL ORDER BY ALL"
        return records.bars(read.query(areas), "Area (km²)"), ""
    years = "SELECT year::VARCHAR, count(*) AS value FROM clean GROUP BY ALL ORDER BY ALL"
    return records.bars(read.query(years), "Rows"), ""
