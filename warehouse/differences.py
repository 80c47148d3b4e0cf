"""How a recomputed version differs from a stored one, table by table."""

from collections.abc import Iterator
from typing import NamedTuple

import polars as pl

from warehouse.reader import CLEAN, VersionReader

# Times, and gradients that are zero but for rounding.
_INCIDENTAL = ("seconds", "gradient", "max_gradient")
_NEAR_ZERO, _MOST_ROWS = 1e-6, 5_000_000


class Difference(NamedTuple):
    table: str
    what: str
    relative: float  # infinite where it is not a matter of degree


def _in_order(rows: pl.DataFrame) -> pl.DataFrame:
    """Ties keep the order in which they were written."""
    labels = [name for name, kind in rows.schema.items() if not kind.is_float()]
    return rows.sort(labels, maintain_order=True) if labels else rows


def _between(table: str, old: pl.DataFrame, new: pl.DataFrame) -> Iterator[Difference]:
    if old.height != new.height:
        yield Difference(table, f"{old.height:,} rows, and now {new.height:,}", float("inf"))
        return
    old, new = (_in_order(rows.drop(_INCIDENTAL, strict=False)) for rows in (old, new))
    worst = []
    for name in dict.fromkeys([*old.columns, *new.columns]):
        before, after = (rows.get_column(name, default=None) for rows in (old, new))
        if before is None or after is None or before.dtype != after.dtype:
            yield Difference(table, f"the column {name} is not as it was", float("inf"))
        elif (unequal := before.ne_missing(after)).any():
            gaps = unequal.cast(pl.Float64).replace(1, float("inf"))
            if before.dtype.is_float():
                size = pl.DataFrame({"a": before.abs(), "b": after.abs()}).max_horizontal()
                relative = (before - after).abs() / size.clip(_NEAR_ZERO)
                gaps = relative.fill_nan(None).fill_null(gaps)
            at = gaps.arg_max() or 0
            shown = [
                f"{x:.9g}" if isinstance(x, float) else str(x) for x in (before[at], after[at])
            ]
            worst.append(Difference(table, f"{name} was {shown[0]}, and is {shown[1]}", gaps[at]))
    yield from sorted(worst, key=lambda one: (one.relative < float("inf"), -one.relative))[:1]


def _clean(old: VersionReader, new: VersionReader) -> Iterator[Difference]:
    if not (old.comments() and new.comments()):
        if old.comments() or new.comments():
            yield Difference(CLEAN, "only one has clean rows", float("inf"))
        return
    sums = f"SELECT count(*), sum(hash({CLEAN}))::VARCHAR FROM {CLEAN}"
    before, after = (reader.query(sums).row(0) for reader in (old, new))
    if before != after and max(before[0], after[0]) > _MOST_ROWS:
        yield Difference(CLEAN, f"{before[0]:,} rows, and now {after[0]:,} others", float("inf"))
    elif before != after:
        yield from _between(CLEAN, *(reader.query(f"FROM {CLEAN}") for reader in (old, new)))


def differences(old: VersionReader, new: VersionReader) -> list[Difference]:
    """Returns the largest difference in each table that differs."""
    found = list(_clean(old, new))
    for table in dict.fromkeys([*old.tables(), *new.tables()]):
        if table != "changes":
            found += _between(table, old(table), new(table))
    return found
