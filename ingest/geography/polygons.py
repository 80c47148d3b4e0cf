"""Named areas from GeoJSON. Edges are straight in latitude and longitude."""

import json
from collections import defaultdict
from typing import Any

import numpy as np
import shapely

from ingest.files import limits
from ingest.files.received import SourceFile
from ingest.files.unpacking import require_size
from ingest.geography.sphere import RADIUS_KM, signed
from warehouse.errors import DataError

# A point on a shared edge goes to the area north or east of it, as with boxes.
_NUDGE_LAT, _NUDGE_LON = 1e-9, 1.7e-9


def _ring(coordinates: Any) -> np.ndarray:
    """A step of over 180 degrees goes the short way, unless it runs round the whole globe."""
    points = np.array([point[:2] for point in coordinates], float)
    if not (np.abs(points) <= (360, 90)).all():
        raise ValueError("its coordinates are not longitude and latitude, in that order")
    steps = np.diff(points[:, 0])
    turns = np.where((np.abs(steps) > 180) & (np.abs(steps) < 360), -np.sign(steps), 0)
    if turns.sum() or (np.abs(points[:, 0]) > 180).any():  # Then its long edges are meant.
        return points
    points[1:, 0] += 360 * np.cumsum(turns)
    return points


def _on_one_globe(ring: Any) -> shapely.Geometry:
    shape = shapely.Polygon(_ring(ring))
    if not shape.is_valid:
        raise ValueError(f"a polygon is not valid ({shapely.is_valid_reason(shape)})")
    turned = (shapely.transform(shape, lambda xy, t=t: xy + (t, 0)) for t in (-360, 0, 360))  # noqa: RUF005
    return shapely.union_all([part & shapely.box(-180, -90, 180, 90) for part in turned])


def _shape(geometry: dict[str, Any]) -> shapely.Geometry:
    if geometry["type"] not in ("Polygon", "MultiPolygon"):
        raise ValueError(f"it holds a {geometry['type']}, which has no area")
    coordinates = geometry["coordinates"]
    return shapely.union_all(
        [
            _on_one_globe(outer)
            - shapely.union_all([shapely.Polygon(), *map(_on_one_globe, holes)])
            for outer, *holes in ([coordinates] if geometry["type"] == "Polygon" else coordinates)
        ]
    )


def read_polygons(file: SourceFile, name_property: str) -> dict[str, shapely.Geometry]:
    """Returns the shapes in a GeoJSON file by name. Features of one name are joined."""
    require_size(file.name, file.path, limits.SMALL_FILE_BYTES)
    parts = defaultdict(list)
    try:
        document = json.loads(file.path.read_bytes())
        for feature in document.get("features", [document]):
            properties = feature.get("properties") or {}
            if properties.get(name_property) is None:
                raise DataError(
                    f'{file.name}: a feature has no property "{name_property}". Set property to '
                    f"one of: {', '.join(properties) or '(it has none)'}."
                )
            parts[str(properties[name_property])].append(_shape(feature["geometry"]))
    except (ValueError, KeyError, TypeError, AttributeError, IndexError, RecursionError) as error:
        raise DataError(f"{file.name} cannot be read as GeoJSON polygons: {error}") from error
    if not parts:
        raise DataError(f"{file.name} has no features")
    return {name: shapely.union_all(shapes) for name, shapes in parts.items()}


def holds(shape: shapely.Geometry, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """Returns whether each position is in the shape."""
    shapely.prepare(shape)
    return shapely.intersects_xy(shape, signed(lon) + _NUDGE_LON, lat + _NUDGE_LAT)


def km2(shape: shapely.Geometry) -> float:
    """Returns the shape's area, by a cylindrical equal-area projection."""

    def equal_area(points: np.ndarray) -> np.ndarray:
        lon, lat = np.radians(points).T
        return RADIUS_KM * np.column_stack([lon, np.sin(lat)])

    return float(shapely.transform(shapely.segmentize(shape, 0.05), equal_area).area)
