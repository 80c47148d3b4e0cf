"""Records and strata that are sums of others, under a label that does not say so."""

from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from expectations.suite import Check, Derive, null
from expectations.totals import sums_of_others
from ingest.tables.records import ORIGIN

_NAME = "no_sums_among_parts"
_WHEN = ("year", "quarter", "month", "date")
_LABELS = ("fleet", "vessel", "area")
_ROWS_TRIED = 20_000
_MOST_LABELS = 150


def _check(what: str, derive: Derive, needs: tuple[str, ...] = ()) -> Check:
    return Check(
        _NAME,
        f"No row's {what} is the sum of other rows'.",
        cause=f"its {what} is the sum of {{_parts}}. If it is their total, it counts them twice: "
        f'remove it, or set checks.{_NAME} = "set_aside". If it is not, set that to "off".',
        action="warn",
        finds="expected",
        real=False,
        needs=needs,
        derive=derive,
        **null("_parts"),
    )


def _subtotals(areas: np.ndarray) -> Iterator[tuple[int, int, int]]:
    """Each row that is the sum of those just above or below it, with their first and last."""
    ends = np.concatenate([[0], areas.cumsum()])
    for row, area in enumerate(areas):
        above = np.flatnonzero(np.isclose(ends[row] - ends[: max(row - 1, 0)], area, rtol=1e-9))
        below = np.flatnonzero(np.isclose(ends[row + 3 :] - ends[row + 1], area, rtol=1e-9))
        if above.size:
            yield row, int(above[-1]), row - 1
        elif below.size:
            yield row, row + 1, row + 2 + int(below[0])


def _in_runs(strata: pl.DataFrame) -> list[str | None]:
    """Subtotals, as a table prints them. Round areas, or one match among many, may be chance."""
    parts: list[str | None] = [None] * strata.height
    areas, names = strata["area_km2"].fill_null(0).to_numpy(), strata["stratum"]
    if strata.height > _MOST_LABELS or not 0 < areas.max() < 1e12:
        return parts
    step = max(np.gcd.reduce((1000 * areas).round().astype(np.int64)), 1) / 1000
    runs = [run for run in _subtotals(areas) if areas[run[0]] >= 10 * step]
    chance = np.prod([min(1, 2 * strata.height * step / areas[row]) for row, *_ in runs])
    if chance < 0.02 or 4 * len(runs) >= max(strata.height, 5):
        for row, first, last in runs:
            parts[row] = f"{names[first]} to {names[last]}"
        rest = [row for row, part in enumerate(parts) if part is None]
        for row in rest:
            if np.isclose(2 * areas[row], areas[rest].sum(), rtol=1e-9):
                parts[row] = "all the other strata"
    return parts


def _of_strata(rows: pl.LazyFrame) -> pl.LazyFrame:
    strata = rows.collect()
    years = [name for name in ("year",) if name in strata.columns]
    parts = sums_of_others(strata, "area_km2", ["stratum"], years)["parts"]
    runs = pl.struct("stratum", "area_km2").map_batches(
        lambda some: pl.Series(_in_runs(some.struct.unnest()), dtype=pl.String), pl.String
    )
    runs = runs.over("source_file", *years)
    return strata.with_columns(_parts=pl.coalesce(runs, parts)).lazy()


def _total_labels(
    rows: pl.DataFrame, label: str, within: Sequence[str], values: Sequence[str]
) -> pl.DataFrame:
    """The values of a label whose rows are surely totals, in each of these columns."""
    found = pl.DataFrame(schema={label: rows.schema[label], "_parts": pl.String})
    if not 2 < rows[label].n_unique() <= _MOST_LABELS:
        return found
    sums = sums_of_others(rows, values[0], [label], within)
    agreed, sure = sums["parts"].is_not_null(), sums["sure"]
    for value in values[1:] if agreed.any() else ():
        more = sums_of_others(rows, value, [label], within)
        # Two columns that both add up are no chance.
        sure = sure | more["parts"].is_not_null()
    return (
        rows.select(label, _parts=sums["parts"]).filter(agreed & sure).unique(label, keep="first")
    )


def _labelled(
    rows: pl.LazyFrame, found: dict[str, pl.DataFrame], key: Sequence[str]
) -> pl.LazyFrame:
    parts = [pl.lit(None, pl.String)]
    for label, totals in found.items():
        # Where it stands alone, a total is all that there is.
        beside = pl.col(label).n_unique().over(key) > 1
        parts += [
            pl.when(pl.col(label).eq_missing(value) & beside).then(pl.lit(f"{label} {names}"))
            for value, names in totals.rows()
        ]
    return rows.with_columns(_parts=pl.coalesce(parts))


def _of_logbook(rows: pl.LazyFrame) -> pl.LazyFrame:
    schema = rows.collect_schema()
    when = [name for name in _WHEN if name in schema]
    first = rows.head(_ROWS_TRIED).collect()
    found = {
        label: _total_labels(first, label, when, ["catch", "effort"])
        for label in _LABELS
        if label in schema
    }
    return _labelled(rows, found, when)


def _of_catch_parts(rows: pl.LazyFrame) -> pl.LazyFrame:
    first = rows.head(_ROWS_TRIED).collect()
    key = [name for name in ("tow", "category") if name in first.columns]
    first = first.filter(pl.len().over(key) > 2)
    labels = [
        name
        for name, kind in first.schema.items()
        if kind in (pl.String, pl.Int64) and name not in (*key, *ORIGIN) and name[0] != "_"
    ]
    found = {label: _total_labels(first, label, key, ["catch"]) for label in labels}
    return _labelled(rows, found, key)


OF_STRATA = _check("area", _of_strata)
OF_LOGBOOK = _check("catch", _of_logbook)
OF_CATCH_PARTS = _check("catch", _of_catch_parts, needs=("tow",))
