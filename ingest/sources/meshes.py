"""A triangular mesh, from a file of vertices and a file of triangles."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from ingest.files.received import SourceFile
from ingest.tables.settings import TableSettings
from ingest.tables.table import Table, open_table
from warehouse.errors import DataError

_CORNERS = ("v0", "v1", "v2")


def _opened(files: Sequence[SourceFile], headings: Sequence[str]) -> Table:
    if len(files) > 1:
        raise DataError(f"a mesh's path must name one file, not {files[0].name} and others")
    return open_table(files[0], TableSettings(path=files[0].name), headings)


def _numbers(table: Table, headings: Sequence[str]) -> pl.DataFrame:
    columns = pl.DataFrame({heading: table.number(heading) for heading in headings})
    table.require_no_faults()
    for heading in headings:
        table.refuse(columns[heading].is_null(), f"{heading} is blank")
    return columns


def read_mesh(
    vertex_files: Sequence[SourceFile], triangle_files: Sequence[SourceFile]
) -> tuple[np.ndarray, np.ndarray]:
    """Returns each vertex's position in km, and the indices of each triangle's corners.

    The files name vertices by their column `vertex`, or else by their order, from 0 or from 1.
    """
    vertices, triangles = _opened(vertex_files, ["x_km", "y_km"]), _opened(triangle_files, _CORNERS)
    points, corners = _numbers(vertices, ["x_km", "y_km"]), _numbers(triangles, _CORNERS)
    names = pl.Series(np.arange(points.height) + float(corners.to_numpy().min() > 0))
    if vertices.has("vertex"):
        names = _numbers(vertices, ["vertex"]).to_series()
        vertices.refuse(names.is_duplicated(), "its vertex is repeated")
    indices = corners.select(pl.all().replace_strict(names, range(points.height), default=None))
    for corner in _CORNERS:
        triangles.refuse(indices[corner].is_null(), f"{corner} is no vertex of {vertices.name}")
    return points.to_numpy(), indices.to_numpy()
