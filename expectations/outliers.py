"""A tow's catch or effort that is far beyond all the others, as one in the wrong unit is."""

from collections.abc import Iterator

import polars as pl

from expectations.suite import Check, adding, null
from ingest.sources.surveys import WIDE

_EFFORT = {"swept_area_km2": "swept area", "duration_min": "duration"}
_FEWEST = 8
# Catches are so skewed that only a gap at the very top tells. In the eastern Bering Sea survey
# of 1982-1984, these limits query a tow in only a few of its hundreds of taxa.
_GAP, _GAP_IF_FAR, _FAR = 50, 20, 300
_TIMES_THE_MEDIAN_EFFORT = 30


def _beyond_a_gap(rates: pl.LazyFrame) -> pl.LazyFrame:
    """Of positive `_rate`s by `_category`, the few largest that stand clear of the rest."""
    rate = pl.col("_rate")
    gap, count = rate / rate.shift(-1), pl.len()
    few = (pl.int_range(count) < (count // 20).clip(2)) & (count >= _FEWEST)
    wide = (gap >= _GAP) | ((gap >= _GAP_IF_FAR) & (rate >= _FAR * rate.median()))
    largest_typical = rate.shift(-1).filter(few & wide).min()
    return (
        rates.filter(rate > 0, rate.is_finite())
        .sort("_rate", descending=True)
        .with_columns(_times=(rate / largest_typical).over("_category"))
        .filter(pl.col("_times") > 1)
    )


def _rates(rows: pl.LazyFrame) -> Iterator[pl.LazyFrame]:
    columns = rows.collect_schema()
    whole = (
        n
        for n in _EFFORT
        if n in columns and rows.select(pl.col(n).is_not_null().all()).collect().item()
    )
    effort = pl.col(name) if (name := next(whole, None)) else pl.lit(1.0)
    wide = [name for name in columns if name.startswith(WIDE)]
    for name in wide:
        category = pl.lit(f" of {name.removeprefix(WIDE)}")
        yield rows.select("_row_index", _category=category, _rate=pl.col(name) / effort)
    if not wide:
        category = pl.format(" of {}", "category") if "category" in columns else pl.lit("")
        yield rows.select("_row_index", _category=category, _rate=pl.col("catch") / effort)


def _wild_catches(rows: pl.LazyFrame) -> pl.LazyFrame:
    wild = _beyond_a_gap(pl.concat(_rates(rows))).unique(
        "_row_index", keep="first", maintain_order=True
    )
    return rows.join(wild, on="_row_index", how="left", maintain_order="left")


NO_WILD_CATCH = Check(
    "no_wild_catch",
    "No tow's catch rate stands far clear of all the others of its category.",
    cause="its catch{_category}, for its effort, is {_times:.2g} times the largest of the usual "
    "tows. Is it in another unit? If it is wrong, correct it, or set checks.no_wild_catch = "
    '"set_aside".',
    action="warn",
    derive=_wild_catches,
    last=True,
    **null("_times"),
)


def typical_effort() -> Iterator[Check]:
    """Yields the checks that a tow's swept area and duration are not far from the median."""
    for column, what in _EFFORT.items():
        ratio = pl.col(column) / pl.median(column)
        odd = ~ratio.is_between(1 / _TIMES_THE_MEDIAN_EFFORT, _TIMES_THE_MEDIAN_EFFORT)
        yield Check(
            f"usual_{what.replace(' ', '_')}",
            f"The {what} is within {_TIMES_THE_MEDIAN_EFFORT}-fold of the median.",
            cause=f"the {what} is {{_times:.2g}} times the median. Is it in another unit?",
            action="warn",
            needs=(column,),
            derive=adding(_times=pl.when(odd & (ratio > 0)).then(ratio)),
            **null("_times"),
        )
