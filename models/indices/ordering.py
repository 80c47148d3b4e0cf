"""One order for the same records, since resampling and folds go by a record's place."""

from collections.abc import Collection, Iterable

import numpy as np
import polars as pl

from models.indices.formula import YEAR
from models.indices.parts import EFFORT
from models.indices.variables import factor


def _ranks(values: np.ndarray) -> np.ndarray:
    """From 0, with no gaps. Finding the distinct values first is faster where they are few."""
    if np.unique(values[:1000]).size < 300:
        return np.searchsorted(np.unique(values), values)
    return np.unique(values, return_inverse=True)[1]


def _packed(key: np.ndarray, further: Iterable[np.ndarray]) -> np.ndarray:
    """One integer that sorts as all these ranks do in turn, and several times faster."""
    for ranks in further:
        size = int(ranks.max()) + 1
        if (int(key.max()) + 1) * size >= 2**63:
            key = _ranks(key)
        key = key * size + ranks
    return key


def in_canonical_order(
    rows: pl.DataFrame, columns: Iterable[str], labels: Collection[str] = ()
) -> pl.DataFrame:
    """An order that hangs on these columns' values alone: not on the files, units or any label.

    `labels` are columns whose numbers are only names. A level ranks by the records that it has,
    and by its name only where another has the very same.
    """
    wanted = dict.fromkeys([YEAR, "catch", EFFORT, *columns])
    used = [name for name in wanted if name in rows.columns]
    named = [n for n in used if n != YEAR and (n in labels or not rows[n].dtype.is_numeric())]
    measured = [name for name in used if name not in named]
    key = np.zeros(rows.height, np.int64)
    key = _packed(key, (_ranks(rows[name].to_numpy()) for name in measured))
    if named and (key := _ranks(key)).max() + 1 < rows.height:
        codes = [factor(rows[name]).codes for name in named]
        of_records = (_ranks(np.bincount(level, key))[level] for level in codes)
        key = _packed(key, (*of_records, *codes))
    return rows[np.argsort(key)]
