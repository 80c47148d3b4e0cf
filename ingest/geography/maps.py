"""Records by cell of latitude and longitude, and which cells are too confidential to show."""

import numpy as np
import polars as pl

from ingest.geography.sphere import cell_km2, signed

CELL = ["cell_lat", "cell_lon360"]


def in_cells(records: pl.DataFrame, size: float) -> pl.DataFrame:
    """Returns the records with the centres of their cells.

    A position on an edge goes north or east.
    """
    lat, lon = (
        (((pl.col(name) / size).round(9).floor() + 0.5) * size).round(9)
        for name in ("lat", "lon360")
    )
    return records.with_columns(cell_lat=lat, cell_lon360=lon)


def unbroken(lon360: np.ndarray) -> np.ndarray:
    """Returns the longitudes shifted to run on without a break, starting after their widest gap."""
    seen = np.unique(lon360)
    gaps = np.diff(seen, prepend=seen[-1] - 360)
    start = seen[gaps.argmax()] if gaps.max() > 2 * gaps[0] or gaps.argmax() == 0 else seen[0]
    return start + (lon360 - start) % 360


def fished_areas(records: pl.DataFrame, area: str, size: float) -> pl.DataFrame:
    """Returns the cells and km2 of each area. A cell with records of two areas counts in both."""
    cells = records.select(*CELL, area=area).drop_nulls().unique().sort(CELL)
    cells = cells.with_columns(km2=cell_km2(cells["cell_lat"], size))
    return cells.group_by("area").agg(pl.sum("km2"), cells=pl.len()).sort("area")


def map_tables(records: pl.DataFrame, size: float, min_vessels: int) -> dict[str, pl.DataFrame]:
    """Returns the tables `map_cells` and `hidden_cells`.

    Records have their cell, category, year and rate, and may have the other columns of a map. Three
    fleets have at least three vessels, so fleets are counted where no vessel is named.
    """
    if (records := records.drop_nulls(CELL)).is_empty():
        return {}
    present = set(records.columns)
    counted = next((name for name in ("vessel", "fleet") if name in present), None)
    summaries = [
        *(pl.sum(name) for name in ("effort", "catch") if name in present),
        *(pl.mean(name) for name in ("rate", "residual", "encounter_residual") if name in present),
        *([pl.col("area").mode().min()] if "area" in present else []),
        (pl.col(counted).drop_nulls().n_unique() if counted else pl.lit(0)).alias("vessels"),
        pl.len().alias("records"),
    ]
    cells = (
        pl.concat(
            (records.group_by("category", *by, *CELL).agg(summaries) for by in ([], ["year"])),
            how="diagonal",
        )
        .sort("category", "year", *CELL)
        .rename({"cell_lat": "lat", "cell_lon360": "lon360"})
        .with_columns(
            lon=signed(pl.col("lon360")),
            cell_size=size,
            hidden=pl.col("vessels").clip(1) < min_vessels,
        )
    )

    def share(name: str) -> pl.Expr:
        hidden = pl.col(name).filter("hidden").sum() / pl.sum(name)
        return hidden.fill_nan(None).alias(f"{name}_share")

    hidden = cells.group_by(
        "category", by_year=pl.col("year").is_not_null(), maintain_order=True
    ).agg(
        *(share(name) for name in ("records", "catch") if name in cells.columns),
        cells=pl.len(),
        hidden_cells=pl.sum("hidden"),
        min_vessels=min_vessels,
        counted=pl.lit(counted, pl.String),
    )
    return {"map_cells": cells, "hidden_cells": hidden}
