"""Longitudes, and areas on the globe."""

from typing import Any

import numpy as np
import polars as pl

RADIUS_KM = 6371.0


def east_of(lon: Any, origin: float = 0.0) -> Any:
    """Returns the degrees east of a meridian, from 0 up to 360, for NumPy or Polars values."""
    return ((lon - origin).round(10) % 360).round(10) % 360


def signed(lon: Any) -> Any:
    """Returns longitudes from -180 up to 180."""
    return (east_of(lon, -180) - 180).round(10)


def with_lon360(rows: pl.DataFrame) -> pl.DataFrame:
    """Returns the rows with `lon360`, from 0 up to 360, if they have `lon`."""
    return rows.with_columns(lon360=east_of(pl.col("lon"))) if "lon" in rows.columns else rows


def band_km2(south: Any, north: Any, width: Any) -> Any:
    """Returns the area between two parallels, over `width` degrees of longitude."""
    sines = np.sin(np.radians(np.clip([south, north], -90, 90)))
    return RADIUS_KM**2 * np.radians(width) * (sines[1] - sines[0])


def cell_km2(lat: pl.Series, size: float) -> pl.Series:
    """Returns the area of a cell of `size` degrees that is centred on each latitude."""
    centres = lat.to_numpy()
    return pl.Series(band_km2(centres - size / 2, centres + size / 2, size)).fill_nan(None)
