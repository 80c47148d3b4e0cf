"""Reads the yearly catch and indices that a model without ages or seasons is fitted to."""

from collections.abc import Iterable

import numpy as np
import polars as pl

from assets.sources.series import yearly_catch
from assets.step import Context, Input
from models.assessment.data import Catch, CatchErrors, IndexSeries
from models.base import ModelError


def _catch_errors(rows: pl.DataFrame) -> CatchErrors:
    """The errors of one year's rows are taken to move together, so their SEs add by weight."""
    tonnes, se_log = pl.col("catch_t").fill_null(0), pl.col("se_log")

    def mean(values: pl.Expr) -> pl.Expr:
        return ((tonnes * values).sort().sum() / tonnes.sort().sum()).fill_nan(0)

    by_year = (
        rows.drop_nulls("year")
        .group_by("year")
        .agg(se_log=mean(se_log.fill_null(0)), without=mean(se_log.is_null()))
        .sort("year")
    )
    return CatchErrors(by_year["se_log"].to_numpy(), by_year["without"].to_numpy())


def read_catch(context: Context, block: str, with_errors: bool = False) -> Catch:
    """Returns the total catch of each year."""
    rows = context.read(block, "catch_rows")
    if rows["catch_number"].count():
        raise ModelError(f"{block} has catch in numbers, and this model needs weights")
    years, tonnes = zip(*yearly_catch(rows), strict=True)
    return Catch(np.array(years), np.array(tonnes), _catch_errors(rows) if with_errors else None)


def read_indices(context: Context, inputs: Iterable[Input]) -> list[IndexSeries]:
    """Returns each series that the inputs name. A block's name stands for all its series."""
    indices = []
    for needed in inputs:
        by_series = context.read(needed.block, "indices").group_by("category", maintain_order=True)
        for (name,), rows in by_series:
            if needed.part not in ("", name):
                continue
            known = rows.drop_nulls("estimate")
            index = IndexSeries(
                block=needed.block,
                name=str(name),
                years=known["year"].to_numpy(),
                values=known["estimate"].to_numpy(),
                cv=known["cv"].to_numpy(),
                in_tonnes=rows["unit"][0] == "t",
                months=known["month"].to_numpy() if known["month"].count() else None,
            )
            if np.unique(index.years).size < index.years.size:
                raise ModelError(f"{index.address} has several values a year; this model takes one")
            indices.append(index)
    return indices
