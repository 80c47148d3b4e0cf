"""Puts records in named areas, drawn as boxes or polygons."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from ingest.derived.factors import explained
from ingest.derived.matching import NO_POSITION
from ingest.derived.settings import BoxColumn, PolygonColumn
from ingest.files.received import SourceFile
from ingest.geography.box import Box
from ingest.geography.sphere import cell_km2
from warehouse.errors import DataError


@dataclass(frozen=True)
class Shape:
    holds: Callable[[np.ndarray, np.ndarray], np.ndarray]
    km2: float


def _overlap(one: Box, other: Box) -> bool:
    beside = any((b.west - a.west) % 360 < a.width for a, b in ((one, other), (other, one)))
    return beside and one.south < other.north and other.south < one.north


def from_boxes(where: str, spec: BoxColumn) -> dict[str, Shape]:
    """Returns each area's shape, from its boxes. Boxes that overlap raise a DataError."""
    parts = {
        name: boxes if isinstance(boxes, list) else [boxes] for name, boxes in spec.boxes.items()
    }
    every = [(name, box) for name, boxes in parts.items() for box in boxes]
    for index, (name, box) in enumerate(every):
        if clash := [other for other, earlier in every[:index] if _overlap(box, earlier)]:
            raise DataError(f"{where}: the boxes {clash[0]} and {name} overlap")

    def in_any(boxes: list[Box], lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
        return np.any([box.holds(lat, lon) for box in boxes], axis=0)

    return {
        n: Shape(partial(in_any, boxes), sum(b.km2 for b in boxes)) for n, boxes in parts.items()
    }


def from_polygons(file: SourceFile, spec: PolygonColumn) -> dict[str, Shape]:
    """Returns each area's shape, from a GeoJSON file."""
    from ingest.geography import polygons

    shapes = polygons.read_polygons(file, spec.property)
    return {n: Shape(partial(polygons.holds, s), polygons.km2(s)) for n, s in shapes.items()}


def located(
    where: str, rows: pl.DataFrame, shapes: Mapping[str, Shape], otherwise: str | None
) -> pl.DataFrame:
    """Returns each record's area as `value`, or the `reason` that it has none."""
    lat, lon = rows["lat"].to_numpy(), rows["lon"].to_numpy()
    names, found = list(shapes), np.full(rows.height, len(shapes))
    for index, shape in enumerate(shapes.values()):
        inside = shape.holds(lat, lon)
        if (twice := np.flatnonzero(inside & (found < len(shapes)))).size:
            first = twice[0]
            raise DataError(
                f"{where}: the position {lat[first]:g}, {lon[first]:g} is in both "
                f"{names[found[first]]} and {names[index]}"
            )
        found[inside] = index
    nowhere = rows["lat"].is_null() | rows["lon"].is_null()
    area = pl.Series([*names, otherwise], dtype=pl.String).gather(found).set(nowhere, None)
    reason = pl.when(nowhere).then(pl.lit(NO_POSITION)).otherwise(pl.lit("it is in no area"))
    return explained(area, reason)


def sizes(
    column: str, shapes: Mapping[str, Shape], rows: pl.DataFrame, cell: float | None
) -> pl.DataFrame:
    """Returns the rows of the table `areas`: each area's size, records and fished cells."""
    table = pl.DataFrame({"area": list(shapes), "km2": [shape.km2 for shape in shapes.values()]})
    positions = ["lat", "lon"] if cell else []
    groups = rows.group_by(*positions, area=column).len()
    cells = {}
    if cell:
        groups = groups.with_columns(cells_km2=cell_km2(groups["lat"], cell))
        cells = {"cells": pl.len(), "cells_km2": pl.sum("cells_km2")}
    counts = groups.group_by("area").agg(records=pl.sum("len"), **cells)
    table = table.join(counts, on="area", how="left", maintain_order="left")
    return table.with_columns(pl.col("records").fill_null(0), column_name=pl.lit(column))
