"""Tests of an assessment's data: how recent and long its indices are, and its last catch."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import polars as pl

from assets.assessments.verdict.findings import Finding, Tables
from assets.assessments.verdict.thresholds import Thresholds
from assets.step import Input
from models.results import listed
from reports.wording import number

_EARLIER_YEARS = 3  # with which the last catch is compared
_ALL_BUT_MISSING = 0.1  # of the least that a fleet or season took in those years


def last_catch_year(read: Tables) -> int:
    """Returns the last year of an assessment's catch."""
    return int(max(read("trajectories").filter(quantity="catch")["year"]))


def index_years(
    block: str, inputs: Iterable[Input], read: Callable[[str, str], pl.DataFrame]
) -> list[int]:
    """Returns the years in which a fit has a value of any index, in order.

    They are those of its residuals. If it stores none, they are those of its inputs.
    """
    if years := set(read(block, "residuals")["year"]):
        return sorted(years)
    for needed in inputs:
        if needed.role == "index" and not needed.any_stock:
            rows = read(needed.block, "indices").drop_nulls("estimate")
            years |= set((rows.filter(category=needed.part) if needed.part else rows)["year"])
    return sorted(years & set(read(block, "trajectories")["year"]))


def index_recent(years: Sequence[int], catch_year: int, thresholds: Thresholds) -> Finding:
    """Returns how long before the last catch the last index value is."""
    finding = Finding("Years from the last index value to the last catch")
    if not years:
        return finding.untested("The fit has no index.")
    gap = catch_year - years[-1]
    return finding._replace(value=max(gap, 0), upper=thresholds.max_index_gap).judged(
        f"the last index value is of {years[-1]}",
        f"The last index value is of {years[-1]}, and the catch runs to {catch_year}, so no index "
        "shows what the stock has done since. Add later values before you rely on its status.",
    )


def index_long_enough(years: Sequence[int], thresholds: Thresholds) -> Finding:
    """Returns the number of years with an index value."""
    count, fewest = len(years), thresholds.min_index_years
    return Finding("Years with an index value", count, lower=fewest).judged(
        f"there are index values for only {count} of the years",
        f"There are index values for only {count} of the years, and {fewest} are wanted to show "
        "how the stock responds to its catch. Add a longer series, or treat the result as a guess.",
    )


def _total(yearly: pl.DataFrame, year: int, thresholds: Thresholds) -> Finding:
    """The ratio is 1 if the last catch is within the range of the years before it."""
    finding = Finding(
        f"The catch of {year} over the nearest of the {_EARLIER_YEARS} before it",
        lower=thresholds.last_catch_ratio[0],
        upper=thresholds.last_catch_ratio[1],
    )
    tonnes = dict(yearly.drop_nulls().rows())
    earlier = [tonnes[one] for one in range(year - _EARLIER_YEARS, year) if one in tonnes]
    if year not in tonnes or not any(earlier):
        return finding.untested("The years before it have no catch.")
    last, least, most = tonnes[year], min(earlier), max(earlier)
    ratio = 1.0 if least <= last <= most else last / (least if last < least else most)
    side, question = "above", "in the right unit, and that nothing is counted twice"
    if ratio < 1:
        side, question = "below", "final, for the whole year, and in the right unit"
    return finding._replace(value=ratio).judged(
        f"the catch of {year} is far {side} those before it",
        f"The catch of {year} is {number(last)} t, far {side} the {number(least)} to "
        f"{number(most)} t of the years just before it. Check that it is {question}.",
    )


def _parts(rows: pl.DataFrame, year: int, thresholds: Thresholds) -> Finding:
    """A fleet's season is missing if it had catch in each earlier year, and next to none now.

    Shares of the catch are taken apart for the fleets that weigh it, and those that count it.
    """
    finding = Finding(
        f"The usual share of the catch of fleets and seasons that are missing in {year}",
        upper=thresholds.max_missing_share,
    )
    if not (rows["fleet"].count() or rows["season"].count()):
        return finding.untested("The catch has no fleets or seasons.")
    amount, is_last = pl.coalesce("catch_t", "catch_number"), pl.col("year") == year
    label = pl.concat_str(
        "fleet", "season " + pl.col("season"), separator=" in ", ignore_nulls=True
    )
    missing = (
        rows.filter(pl.col("year").is_between(year - _EARLIER_YEARS, year), amount > 0)
        .group_by(label=label, counted=pl.col("catch_t").is_null())
        .agg(
            last=amount.filter(is_last).sum(),
            least=amount.filter(~is_last).min(),
            usual=amount.filter(~is_last).sort().sum(),
            years=(~is_last).sum(),
        )
        .sort("label")
        .with_columns(share=pl.col("usual") / pl.sum("usual").over("counted"))
        .filter(pl.col("last") < _ALL_BUT_MISSING * pl.col("least"), years=_EARLIER_YEARS)
    )
    share = max((sum(part["share"]) for part in missing.partition_by("counted")), default=0.0)
    return finding._replace(value=share).judged(
        f"part of the catch of {year} is missing",
        f"In {year} there is little or no catch for {listed(missing['label'])}, which took "
        f"{share:.0%} of it in the {_EARLIER_YEARS} years before. Check that all of {year} is "
        "reported, and in the right unit.",
    )


def last_catch_usual(read: Tables, rows: pl.DataFrame, thresholds: Thresholds) -> Iterator[Finding]:
    """Yields how the last catch compares with those before it. `rows` are those of its source."""
    year = last_catch_year(read)
    if rows.height and not rows["catch_number"].count():
        yearly = rows.group_by("year").agg(pl.col("catch_t").sort().sum())
    else:  # Only the model knows the weight of fish that were counted.
        yearly = read("trajectories").filter(quantity="catch").select("year", "estimate")
    yield _total(yearly, year, thresholds)
    yield _parts(rows, year, thresholds)
