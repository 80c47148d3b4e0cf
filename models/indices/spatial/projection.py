"""From degrees to kilometres."""

import re

import numpy as np
import pyproj

from models.arrays import Float, Num
from models.base import ModelError

_NAMES_A_FILE = re.compile(r"(init|grids|file)\s*=\s*\S*[/\\]")


def centred_projection(lat: Num[np.ndarray, "point"], lon: Num[np.ndarray, "point"]) -> str:
    """Returns an equal-area projection about the positions' middle, whose seam is its antipode."""
    north, east = np.radians(lat), np.radians(lon)
    x, y, z = np.mean(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], 1
    )
    middle = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
    return f"+proj=laea +lat_0={middle[0]:.1f} +lon_0={middle[1]:.1f} +datum=WGS84 +units=km"


def project(
    projection: str, lat: Num[np.ndarray, "point"], lon: Num[np.ndarray, "point"]
) -> Float[np.ndarray, "point 2"]:
    """Returns each position's east and north, in km whatever the projection's own unit."""
    if _NAMES_A_FILE.search(projection):  # Settings may have come from anyone.
        raise ModelError(
            f'projection: "{projection}" names a file. Write it out, or use an EPSG code.'
        )
    try:
        system = pyproj.CRS(projection)
    except pyproj.exceptions.CRSError:
        raise ModelError(f'projection: "{projection}" is not known. Try an EPSG code.') from None
    if not system.is_projected:
        raise ModelError(f'projection: "{projection}" is in degrees, and fields need distances')
    to_plane = pyproj.Transformer.from_crs(system.geodetic_crs, system, always_xy=True)
    points = np.column_stack(to_plane.transform(((lon + 180) % 360 - 180).tolist(), lat.tolist()))
    if not np.isfinite(points).all():
        raise ModelError(f'projection: some positions are beyond the reach of "{projection}"')
    return points * system.axis_info[0].unit_conversion_factor / 1000
