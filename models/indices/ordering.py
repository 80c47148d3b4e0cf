"""A canonical order of records, since resampling and folds depend on each record's position."""

from collections.abc import Collection, Iterable

import numpy as np
import polars as pl

from models.arrays import Int, Num
from models.indices.formula import YEAR
from models.indices.parts import EFFORT
from models.indices.variables import factor


def _ranks(values: Num[np.ndarray, "value"]) -> Int[np.ndarray, "value"]:
    """Returns dense ranks from 0. Finding the distinct values first is faster if they are few."""
    if np.unique(values[:1000]).size < 300:
        return np.searchsorted(np.unique(values), values)
    return np.unique(values, return_inverse=True)[1]


def _packed(
    key: Int[np.ndarray, "record"], further: Iterable[Int[np.ndarray, "record"]]
) -> Int[np.ndarray, "record"]:
    """Returns one integer that sorts as all these ranks do in turn, and several times faster."""
    for ranks in further:
        size = int(ranks.max()) + 1
        if (int(key.max()) + 1) * size >= 2**63:
            key = _ranks(key)
        key = key * size + ranks
    return key


def in_canonical_order(
    rows: pl.DataFrame, columns: Iterable[str], labels: Collection[str] = ()
) -> pl.DataFrame:
    """Returns the rows in an order that depends on these columns' values alone.

    It does not depend on the files, the units or any label. `labels` are columns whose numbers are
    only names. A level ranks by the records that it has, and by its name only where another level
    has the very same.
    """
    wanted = dict.fromkeys([YEAR, "catch", EFFORT, *columns])
    used = [name for name in wanted if name in rows.columns]
    categorical = [
        name
        for name in used
        if name != YEAR and (name in labels or not rows[name].dtype.is_numeric())
    ]
    measured = [name for name in used if name not in categorical]
    key = np.zeros(rows.height, np.int64)
    key = _packed(key, (_ranks(rows[name].to_numpy()) for name in measured))
    if categorical:
        key = _ranks(key)
        has_ties = key.max() + 1 < rows.height
        if has_ties:
            all_codes = [factor(rows[name]).codes for name in categorical]
            level_ranks = [_ranks(np.bincount(codes, key))[codes] for codes in all_codes]
            key = _packed(key, (*level_ranks, *all_codes))
    return rows[np.argsort(key)]
