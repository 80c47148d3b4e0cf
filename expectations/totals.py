"""Finds rows that are the sum of other rows, whatever they are called."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ingest.wording import shortened

Values = NDArray[np.float64]
Mask = NDArray[np.bool_]

_EVERY_SUBSET = 10  # of so few labels, every subset is tried
_EVERY_PAIR = 60
_MOST_LABELS = 150  # of more, only the largest is held against all the others
_MOST_PERIODS = 300
_TRIAL_PERIODS = 12
_PARTS_NAMED = 4
# How often chance alone would give so good a match: sure, then likely in several periods or one.
_SURE, _LIKELY, _LIKELY_ONCE = 0.01, 0.25, 0.02


class _Sum(NamedTuple):
    parts: Mask  # by label
    chance: float
    sure: bool


def _last_digit(values: Values) -> float:
    """The decimal place to which the values were rounded, such as 10 or 0.01."""
    given = values[values > 0]
    for power in range(6, -7, -1):
        scaled = given / 10.0**power
        if np.all(np.abs(scaled - scaled.round()) < 1e-9 * scaled):
            return 10.0**power
    return 1e-7


def _subsets(total: Values, others: Values) -> Iterator[Mask]:
    """Sets of the other labels that are worth trying, as rows of a matrix."""
    count = len(others)
    if count <= _EVERY_SUBSET:
        yield (np.arange(2**count)[:, None] >> np.arange(count)) % 2 == 1
        return
    from scipy.optimize import nnls

    yield np.ones((1, count), bool)
    if count <= _MOST_LABELS:
        # Over many periods, regression gives each part a weight near 1, and the rest near 0.
        with suppress(RuntimeError):  # It did not converge, so no set stands out.
            yield nnls((others / total).T, np.ones(total.size))[0][None] > 0.5
    if count <= _EVERY_PAIR:
        first, second = np.triu_indices(count, 1)
        yield np.eye(count, dtype=bool)[first] | np.eye(count, dtype=bool)[second]


def _judged(total: Values, values: Values, parts: Mask, step: float, is_all: bool) -> _Sum | None:
    """Weighs a match against the number of ways in which one could have come by chance."""
    error = np.abs(values[parts].sum(axis=0) - total)
    terms = (values[parts] > 0).sum(axis=0)
    matched = (terms > 1) & (error <= _tolerance(total, terms, step))
    count, tried = int(matched.sum()), int((terms > 1).sum())
    shares = values[parts][:, matched] / total[matched]
    slack = 1.5 * step / total[matched]
    if (error[matched] < step / 2).all():  # Round numbers need not have been rounded.
        slack = np.minimum(slack, 0.004)
    # A catch that was split in fixed shares, such as 10%, 20% and 30%, repeats one coincidence.
    varied = ((shares - slack).max(axis=1) - (shares + slack).min(axis=1) > 1e-4).any()
    log_chance = np.log(np.minimum((2 * error + step) / total, 1)[matched]).sum()
    log_chance += math.log(math.comb(tried, count))
    if not is_all:
        log_chance += math.log(len(values) * math.comb(len(values) - 1, int(parts.sum())))
    chance = math.exp(min(log_chance, 0))
    if varied and chance < _LIKELY:
        return _Sum(parts, chance, chance < _SURE)
    if (is_all and count == tried) or (count == 1 and chance < _LIKELY_ONCE):
        return _Sum(parts, chance, False)
    return None


def _tolerance(total: Values, terms: NDArray[np.int_], step: float) -> Values:
    """Each term was rounded by up to half a step, but small whole numbers are not all alike."""
    return np.minimum(step * ((terms + 1) // 2), 0.02 * total) + 1e-9 * total


def _best_sum(values: Values, label: int, step: float) -> _Sum | None:
    periods = (values[label] > 0) & ((values > 0).sum(axis=0) > 2)
    if not periods.any():
        return None
    values = values[:, periods]
    total = values[label]
    present = (values > 0).any(axis=1) & (np.arange(len(values)) != label)
    smaller = present & ((values <= total + step).mean(axis=1) > 0.5)
    if smaller.sum() < 2:
        return None
    others, found = values[smaller], []
    spaced = slice(None, None, 1 + total.size // _TRIAL_PERIODS)
    for subsets in _subsets(total, others):
        # Most sets miss in each of a few periods, and need not be tried in the rest.
        some, most = total[spaced], np.maximum(subsets.sum(axis=1), 1)[:, None]
        sums = subsets.astype(float) @ others[:, spaced]
        hopeful = (np.abs(sums - some) <= _tolerance(some, most, step)) | (sums == 0)
        subsets = subsets[hopeful.any(axis=1)]
        weights = subsets.astype(float)
        terms = (weights @ (others > 0)).astype(int)
        close = np.abs(weights @ others - total) <= _tolerance(total, terms, step)
        matches = (close & (terms > 1)).sum(axis=1)
        # A few periods may miss, as printed totals have slips and revisions.
        mostly = (matches > 0) & (3 * (close & (terms > 0)).sum(axis=1) >= 2 * (terms > 0).sum(1))
        for index in np.flatnonzero(mostly)[np.argsort(-matches[mostly], kind="stable")][:20]:
            parts = smaller.copy()
            parts[smaller] = subsets[index]
            found.append(_judged(total, values, parts, step, bool((parts == present).all())))
    return min(filter(None, found), key=lambda one: (not one.sure, one.chance), default=None)


def _named(labels: Sequence[str]) -> str:
    return shortened(labels, _PARTS_NAMED, rest=" + {} more", separator=" + ")


def _misses(cells: pl.DataFrame, is_part: pl.Series, step: float) -> pl.Series:
    """Whether each row is further from the sum of its period's parts than rounding explains."""
    parts = pl.col("value").filter(pl.col("is_part"))
    error = (pl.col("value") - parts.sum().over("period")).abs()
    missed = error > step * parts.len().over("period")
    return cells.with_columns(is_part=is_part).select(missed.fill_null(False)).to_series()


def _none_found(height: int) -> pl.DataFrame:
    parts = pl.repeat(None, height, dtype=pl.String, eager=True)
    return pl.DataFrame({"parts": parts, "sure": parts.is_not_null()})


def sums_of_others(
    rows: pl.DataFrame, value: str, labels: Sequence[str], within: Sequence[str] = ()
) -> pl.DataFrame:
    """Returns `parts` and `sure` for each row. `parts` names the labels that it sums, or is null.

    The columns `labels` name a row, such as its fleet, and `within` a period, such as its year. A
    label is a total if it equals the sum of two or more others, to within rounding, in most
    periods. It is `sure` if that holds in several periods, and could hardly come by chance.
    """
    name = pl.concat_str(
        [pl.col(label).cast(pl.String).fill_null("(blank)") for label in labels], separator=" "
    )
    period = pl.struct(within).rank("dense") - 1 if within else pl.lit(0)
    cells = rows.select(name=name, period=period, value=pl.col(value).cast(pl.Float64))
    cells = cells.with_columns(label=pl.col("name").rank("dense") - 1)
    found = _none_found(rows.height)
    given = cells.filter(pl.col("value") > 0, pl.col("value").is_finite())
    given = given.filter(pl.col("label").n_unique().over("period") > 2)
    if given.is_empty():
        return found
    names = cells["name"].unique().sort()
    column = given["period"].rank("dense").to_numpy() - 1
    every = 1 + int(column.max()) // _MOST_PERIODS
    sampled = column % every == 0
    values = np.zeros((names.len(), int(column.max()) // every + 1))
    indices = given["label"].to_numpy()[sampled], column[sampled] // every
    np.add.at(values, indices, given["value"].to_numpy()[sampled])
    step = _last_digit(values)
    largest = [int(values.sum(axis=1).argmax())]
    for label in range(len(values)) if len(values) <= _MOST_LABELS else largest:
        if best := _best_sum(values, label, step):
            is_part = cells["label"].is_in(np.flatnonzero(best.parts).tolist())
            # In a period without its parts, the total is all that there is.
            beside = cells["period"].filter(is_part & cells["value"].is_not_null())
            own = (cells["label"] == label) & cells["period"].is_in(beside.implode())
            parts = _named(names.filter(pl.Series(best.parts)).to_list())
            named = found["parts"].set(own, parts)
            named = named.set(
                own & _misses(cells, is_part, step), f"{parts} elsewhere, but not here"
            )
            found = found.with_columns(named, found["sure"].set(own, best.sure))
    return found


def sums_in_any_way(
    rows: pl.DataFrame, value: str, labels: Sequence[str], within: Sequence[str]
) -> pl.DataFrame:
    """Returns the best of `sums_of_others` by each label, such as fleet, and by all at once."""
    varied = [label for label in labels if rows[label].n_unique() > 1]
    ways = [[label] for label in varied] + ([varied] if len(varied) > 1 else [])
    found = _none_found(rows.height)
    for way in ways:
        periods = [*within, *(label for label in varied if label not in way)]
        new = sums_of_others(rows, value, way, periods)
        is_better = (new["sure"] & ~found["sure"]) | found["parts"].is_null()
        found = pl.DataFrame(
            {name: new[name].zip_with(is_better, found[name]) for name in found.columns}
        )
    return found
