"""What a model hands back: rows by table, and warnings by the check that raises them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import polars as pl
from scipy import special

from models.arrays import Bool, Float, Int


class Results:
    def __init__(self) -> None:
        self._frames: dict[str, list[pl.DataFrame]] = defaultdict(list)
        self.warnings: dict[str, list[str]] = defaultdict(list)
        self.residuals: dict[str, pl.Series] = {}  # for the map, with a value for each record

    def add(self, table: str, rows: pl.DataFrame | Iterable[dict[str, Any]], **same: Any) -> None:
        """Adds rows to a table. `same` gives columns that have one value in all of them."""
        if not isinstance(rows, pl.DataFrame):
            rows = pl.DataFrame(list(rows), infer_schema_length=None)
        if rows.height:
            labelled = rows.with_columns(**{name: pl.lit(value) for name, value in same.items()})
            self._frames[table].append(labelled)

    def add_all(self, tables: Mapping[str, Sequence[pl.DataFrame]], **same: Any) -> None:
        """Adds each frame to its table, as `add` does."""
        for table, frames in tables.items():
            for frame in frames:
                self.add(table, frame, **same)

    def tables(self) -> dict[str, pl.DataFrame]:
        """Returns each table's rows. A number that is not finite becomes null."""
        number = pl.col(pl.Float64)
        return {
            table: pl.concat(frames, how="diagonal_relaxed").with_columns(
                pl.when(number.is_finite()).then(number)
            )
            for table, frames in self._frames.items()
        }


def wald(
    estimate: Float[np.ndarray, "#row"], se: Float[np.ndarray, "#row"], level: float
) -> Float[np.ndarray, "3 _"]:
    """Returns the estimate, and the lower and upper ends of Wald's interval.

    estimate -+ z se, where z is the normal quantile at (1 + level) / 2
    """
    return estimate + special.ndtri((1 + level) / 2) * np.outer([0, -1, 1], se)


def log_wald(
    estimate: Float[np.ndarray, "row"], cv: Float[np.ndarray, "row"], level: float
) -> Float[np.ndarray, "3 row"]:
    """Returns the estimate, and the ends of an interval that is symmetric about its log.

    estimate exp(-+ z cv)
    """
    with np.errstate(all="ignore"):
        return estimate * np.exp(wald(np.zeros_like(cv), cv, level))


def estimate_rows(
    values: Float[np.ndarray, "3 row"], se: Float[np.ndarray, "row"], level: float, **more: Any
) -> pl.DataFrame:
    """Returns rows of estimates and the ends of their intervals, after the `more` columns."""
    columns = dict(zip(("estimate", "lower", "upper"), values, strict=True)) | {"se": se}
    rows = pl.DataFrame(more | columns).with_columns(level=level)
    return rows.with_columns(pl.when(pl.col(c).is_finite()).then(pl.col(c)) for c in columns)


def interval_rows(
    estimate: Float[np.ndarray, "row"],
    se: Float[np.ndarray, "row"],
    level: float,
    logged: bool = True,
    **more: Any,
) -> pl.DataFrame:
    """Returns rows with Wald's intervals, which are symmetric about the log if `logged`."""
    if not logged:
        return estimate_rows(wald(estimate, se, level), se, level, **more)
    with np.errstate(all="ignore"):
        cv = np.where(estimate > 0, se / estimate, 0.0)
    return estimate_rows(log_wald(estimate, cv, level), se, level, **more)


def index_rows(
    years: Int[np.ndarray, "year"],
    estimate: Float[np.ndarray, "year"],
    se: Float[np.ndarray, "year"],
    level: float,
) -> pl.DataFrame:
    """Returns an index's rows, with its CV. A year whose index is zero has no SE or interval."""
    with np.errstate(all="ignore"):
        cv = np.where(estimate > 0, se / estimate, np.nan)
    values = log_wald(estimate, cv, level)
    values[0] = estimate
    return estimate_rows(values, np.where(np.isfinite(cv), se, np.nan), level, year=years, cv=cv)


def covariance_rows(
    series: Sequence[str],
    years: Int[np.ndarray, "year"],
    covariance: Float[np.ndarray, "value value"],
    known: Bool[np.ndarray, "value"],
) -> pl.DataFrame:
    """Returns a row for each pair of known values, which run over each series' years in turn."""
    labels = pl.DataFrame(
        {"category": np.repeat(series, years.size), "year": np.tile(years, len(series))}
    ).filter(known)
    pairs = labels.join(
        labels.rename(lambda name: f"other_{name}"), how="cross", maintain_order="left_right"
    )
    return pairs.with_columns(covariance=covariance[np.ix_(known, known)].ravel())


def listed(items: Iterable[Any], most: int = 6) -> str:
    """Returns the first items as text for a message, and the number of any others."""
    names = [str(item) for item in items]
    text = ", ".join(names[:most])
    if len(names) > most:
        text += f" and {len(names) - most:,} more"
    return text
