"""Parquet files. Rows count from 1."""

from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from ingest.files import limits
from ingest.files.unpacking import too_large_unpacked
from ingest.tables import headings
from ingest.tables.sheet import Cells, Sheet, number_text
from warehouse.errors import DataError

_ERRORS = (pa.ArrowException, pl.exceptions.PolarsError, OSError)


def read(name: str, path: Path) -> Sheet:
    """Returns the cells of a Parquet file. Each column is loaded when it is asked for."""
    try:
        about = pq.read_metadata(path)
        names = about.schema.to_arrow_schema().names
    except _ERRORS as error:
        raise DataError(f"{name} is damaged or cut short: {error}") from error
    headings.require_few_columns(name, len(names))
    if about.num_rows * len(names) > limits.PARQUET_CELLS:
        raise DataError(f"{name} has more cells than the limit of {limits.PARQUET_CELLS:,}")
    groups = map(about.row_group, range(about.num_row_groups))
    most = limits.expanded_bytes(path.stat().st_size, limits.FILE_BYTES)
    if sum(group.total_byte_size for group in groups) > most:
        raise too_large_unpacked(name, most)

    def column(index: int) -> Cells:
        try:
            with path.open("rb") as file:
                cells = pl.read_parquet(file, columns=[index]).to_series()
            if not cells.dtype.is_numeric():
                return Cells(cells.cast(pl.String))
        except _ERRORS as error:
            raise DataError(
                f'{name}: "{names[index]}" cannot be read as text or numbers: {error}'
            ) from error
        text = number_text(cells)
        # Through text, a single-precision 0.1 stays 0.1.
        number = (text if cells.dtype == pl.Float32 else cells).cast(pl.Float64)
        return Cells(text, number)

    lines = pl.int_range(1, about.num_rows + 1, eager=True)
    return Sheet([headings.tidy(heading) for heading in names], lines, column)
