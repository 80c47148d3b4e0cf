"""The cells that a spatio-temporal index sums over, with their covariates in each year."""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from assets.step import Context
from ingest.derived.columns import Deriver, reason_column
from ingest.derived.settings import DerivedColumn, GridColumn
from ingest.geography import maps
from ingest.geography.sphere import cell_km2, signed
from models.base import ModelError

if TYPE_CHECKING:
    from models.results import Results


def fished_cells(records: pl.DataFrame, size: float) -> pl.DataFrame:
    """Returns the centre and the area of each cell of `size` degrees that has a record."""
    cells = maps.in_cells(records, size).select(lat="cell_lat", lon360="cell_lon360").unique()
    return cells.with_columns(lon=signed(pl.col("lon360")), area_km2=cell_km2(cells["lat"], size))


def by_year(cells: pl.DataFrame, years: np.ndarray, name: str) -> pl.DataFrame:
    """Returns the same cells in the same order for each year, numbered by `_cell`."""
    cells = cells.with_columns(km2="area_km2")
    if "year" not in cells.columns:
        cells = cells.join(pl.DataFrame({"year": years}), how="cross")
    key = [column for column in ("lat", "lon360", "stratum") if column in cells.columns]
    cells = cells.filter(pl.col("year").is_in(years.tolist())).sort("year", *key)
    if cells.is_empty():
        raise ModelError(f"{name} has no cell in the records' years")
    if cells.height != cells["year"].n_unique() * cells.select(key).n_unique():
        raise ModelError(
            f"{name} must have the same cells in every year, or its index would move with its area"
        )
    return cells.with_columns(_cell=pl.int_range(pl.len()).over("year"))


def with_derived_columns(
    context: Context,
    rows: pl.DataFrame,
    specs: Mapping[str, DerivedColumn],
    cell_size: float | None,
    seasonal: Collection[str],
) -> pl.DataFrame:
    """Returns the rows with these columns, and with the reason for any value that is missing.

    A row stands for its whole year, or for the window of a grid that is `seasonal`.
    """
    for name, spec in specs.items():
        dated = rows.drop("date", "month", "quarter", strict=False)
        if isinstance(spec, GridColumn) and spec.grid in seasonal:
            starts = context.read(spec.grid, "grid_fields")["first_day"]
            day = pl.col("year").replace_strict(starts.dt.year(), starts, default=None)
            dated = dated.with_columns(date=day, year=pl.when(day.is_not_null()).then("year"))
        deriver = Deriver(dated, cell_size, context.reader, context.files_by_pattern)
        deriver.add(name, spec)
        rows = rows.with_columns(*deriver.rows.select(name, reason_column(name)))
    return rows


def with_all_values(results: "Results", grid: pl.DataFrame, columns: Sequence[str]) -> pl.DataFrame:
    """Returns the grid without years that have no values, or cells that lack one in any other."""
    from models.results import listed

    if absent := [name for name in columns if name not in grid.columns]:
        raise ModelError(
            f"the grid has no {listed(absent)}. Give it under grid_columns; or, if it bears on "
            "the gear and not on the fish, list it under catchability."
        )
    for name in columns:
        is_missing = pl.col(name).is_null()
        all_years = grid
        grid = grid.filter(~is_missing.all().over("year"))
        kept = grid.filter(~is_missing.any().over("_cell"))
        if kept.is_empty():
            reasons = all_years.get_column(reason_column(name), default=pl.Series()).drop_nulls()
            why = f": {reasons[0]}" if reasons.len() else ""
            raise ModelError(f"no cell of the grid has {name} in every year{why}")
        if kept.height < grid.height:
            share = 1 - kept["km2"].to_numpy().sum() / grid["km2"].to_numpy().sum()
            results.warnings["whole_area"].append(
                f"the index leaves out {share:.1%} of the grid, which lacks {name} in some year."
            )
        grid = kept
    return grid.with_columns(_cell=pl.int_range(pl.len()).over("year"))
