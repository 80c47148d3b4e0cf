"""What a model hands back: rows by table, and warnings by the check that raises them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from scipy import special


class Results:
    def __init__(self) -> None:
        self._frames: dict[str, list[pl.DataFrame]] = defaultdict(list)
        self.warnings: dict[str, list[str]] = defaultdict(list)
        self.residuals: dict[str, pl.Series] = {}  # for the map, with a value for each record

    def add(self, table: str, rows: pl.DataFrame | Iterable[dict[str, Any]], **same: Any) -> None:
        if not isinstance(rows, pl.DataFrame):
            rows = pl.DataFrame(list(rows), infer_schema_length=None)
        if rows.height:
            labelled = rows.with_columns(**{name: pl.lit(value) for name, value in same.items()})
            self._frames[table].append(labelled)

    def add_all(self, tables: Mapping[str, Sequence[pl.DataFrame]], **same: Any) -> None:
        for table, frames in tables.items():
            for frame in frames:
                self.add(table, frame, **same)

    def tables(self) -> dict[str, pl.DataFrame]:
        """A number that is not finite has no value."""
        number = pl.col(pl.Float64)
        return {
            table: pl.concat(frames, how="diagonal_relaxed").with_columns(
                pl.when(number.is_finite()).then(number)
            )
            for table, frames in self._frames.items()
        }


def wald(estimate: np.ndarray, se: np.ndarray, level: float) -> np.ndarray:
    """Rows: the estimate and its two limits."""
    return estimate + special.ndtri((1 + level) / 2) * np.outer([0, -1, 1], se)


def estimate_rows(values: np.ndarray, se: np.ndarray, level: float, **more: Any) -> pl.DataFrame:
    columns = dict(zip(("estimate", "lower", "upper"), values, strict=True)) | {"se": se}
    rows = pl.DataFrame(more | columns).with_columns(level=level)
    return rows.with_columns(pl.when(pl.col(c).is_finite()).then(pl.col(c)) for c in columns)


def index_rows(
    years: np.ndarray, estimate: np.ndarray, se: np.ndarray, level: float
) -> pl.DataFrame:
    """The interval is symmetric about the log."""
    with np.errstate(all="ignore"):
        cv = np.where(estimate > 0, se / estimate, np.nan)
        values = estimate * np.exp(wald(0 * cv, cv, level))
    values[0] = estimate
    return estimate_rows(values, se + 0 * cv, level, year=years, cv=cv)


def covariance_rows(
    series: Sequence[str], years: np.ndarray, covariance: np.ndarray, known: np.ndarray
) -> pl.DataFrame:
    """`covariance` and `known` run over the years of each series in turn."""
    each = pl.DataFrame(
        {"category": np.repeat(series, years.size), "year": np.tile(years, len(series))}
    ).filter(known)
    pairs = each.join(
        each.rename(lambda name: f"other_{name}"), how="cross", maintain_order="left_right"
    )
    return pairs.with_columns(covariance=covariance[np.ix_(known, known)].ravel())


def listed(items: Iterable[Any], most: int = 6) -> str:
    names = list(map(str, items))
    return ", ".join(names[:most]) + f" and {len(names) - most:,} more" * (len(names) > most)
