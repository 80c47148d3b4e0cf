"""Reads the yearly catch and indices that a model without ages or seasons is fitted to."""

from collections.abc import Iterable

import numpy as np

from assets.sources.series import yearly_catch
from assets.step import Context, Input
from models.assessment.data import Catch, IndexSeries
from models.base import ModelError


def read_catch(context: Context, block: str) -> Catch:
    """Returns the total catch of each year."""
    rows = context.read(block, "catch_rows")
    if rows["catch_number"].count():
        raise ModelError(f"{block} has catch in numbers, and this model needs weights")
    years, tonnes = zip(*yearly_catch(rows), strict=True)
    return Catch(np.array(years), np.array(tonnes))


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
            )
            if np.unique(index.years).size < index.years.size:
                raise ModelError(f"{index.address} has several values a year; this model takes one")
            indices.append(index)
    return indices
