"""Tests of the estimated state: whether it is plausible, and whether it says anything."""

import math
from collections.abc import Iterator
from statistics import NormalDist
from typing import Any

from assets.assessments.verdict.findings import Finding, Tables, is_number, judged_together
from assets.assessments.verdict.thresholds import Thresholds
from reports.basis import Basis
from reports.wording import number

_LEVEL = 0.95
_CHECK_THE_DATA = "Check that each index measures abundance, and the units of the catch and priors."


def _last(read: Tables, quantity: str) -> dict[str, Any] | None:
    rows = read("trajectories").filter(quantity=quantity).sort("year")
    return rows.row(-1, named=True) if rows.height else None


def _no_estimate(finding: Finding, label: str) -> Finding:
    return finding.failed(
        f"{label} has no estimate", f"{label} has no finite estimate. {_CHECK_THE_DATA}"
    )


def _depletion(read: Tables, basis: Basis, thresholds: Thresholds) -> Finding:
    """Strong year classes can lift SSB far above its unfished mean, so it has its own limit."""
    label, upper = "B/K", thresholds.max_b_over_k
    if basis.is_ssb:
        label, upper = "SSB/SSB0", thresholds.max_ssb_over_ssb0
    if not (last := _last(read, "depletion")):
        return Finding(label).untested("The fit does not store it.")
    year, ratio = last["year"], last["estimate"]
    finding = Finding(f"{label} in {year}", ratio, upper=upper)
    if not is_number(ratio):
        return _no_estimate(finding, label)
    return finding.judged(
        f"{label} is {ratio:.2f}",
        f"In {year} the stock is put at {ratio:.2f} times its unfished size ({label}). "
        + _CHECK_THE_DATA,
    )


def _fishing(read: Tables, thresholds: Thresholds) -> Iterator[Finding]:
    lower, upper = thresholds.f_over_fmsy
    last = _last(read, "f_over_fmsy")
    assert last
    year, ratio = last["year"], last["estimate"]
    finding = Finding(f"F/FMSY in {year}", ratio, upper=upper)
    if not is_number(ratio):
        yield _no_estimate(finding, "F/FMSY")
        return
    yield finding.judged(
        f"F/FMSY is {number(ratio)}",
        f"F in {year} is put at {number(ratio)} times FMSY, which few fleets could exert. Check "
        "the last catch and the last index values.",
    )
    ratios = read("trajectories").filter(quantity="f_over_fmsy")["estimate"]
    highest = max(filter(is_number, ratios))
    yield Finding("The highest F/FMSY of any year", highest, lower=lower).judged(
        f"F/FMSY was never above {number(highest, 2)}",
        f"F was never above {number(highest, 2)} of FMSY, and so light a catch cannot tell the "
        f"stock's size. {_CHECK_THE_DATA}",
    )


def state_plausible(read: Tables, basis: Basis, thresholds: Thresholds) -> Iterator[Finding]:
    """Yields the stock's size against the unfished one, F, and any production curve's skew."""
    yield _depletion(read, basis, thresholds)
    yield from _fishing(read, thresholds)
    lowest, highest = thresholds.bmsy_over_k
    for ratio in filter(
        is_number, read("reference_points").filter(quantity="bmsy_over_k")["estimate"]
    ):
        yield Finding("BMSY/K", ratio, lowest, highest).judged(
            f"BMSY/K is {ratio:.2f}",
            f"BMSY is put at {ratio:.2f} of K, so the production curve is very skewed. Fix its "
            "shape, or give it a firmer prior.",
        )


def _interval(read: Tables, quantity: str, label: str, thresholds: Thresholds) -> Finding:
    """An interval of another level is widened as if the estimate's log were normal:

    ratio = (upper / lower) ^ (z(0.95) / z(level))
    """
    last = _last(read, quantity)
    assert last
    finding = Finding(
        f"The 95% interval of {label} in {last['year']}: its upper end over its lower",
        upper=thresholds.max_interval_ratio,
    )
    lower, upper = last["lower"], last["upper"]
    if not (is_number(lower) and is_number(upper) and lower > 0):
        return finding.untested("It has no interval above zero.")
    wanted, stored = (NormalDist().inv_cdf((1 + level) / 2) for level in (_LEVEL, last["level"]))
    log_ratio = (math.log(upper) - math.log(lower)) * wanted / stored
    return finding._replace(value=math.exp(min(log_ratio, 100)))


def state_precise(read: Tables, basis: Basis, thresholds: Thresholds) -> list[Finding]:
    """Returns how wide the last intervals of B/BMSY and F/FMSY are."""
    labels = {"b_over_bmsy": f"{basis.symbol}/{basis.symbol}MSY", "f_over_fmsy": "F/FMSY"}
    findings = [_interval(read, quantity, label, thresholds) for quantity, label in labels.items()]

    def words(failures: list[int]) -> tuple[str, str]:
        widest = max(failures, key=lambda i: findings[i].value or 0)
        label, ratio = list(labels.values())[widest], number(findings[widest].value, 2)
        return (
            f"the interval of {label} spans a factor of {ratio}",
            f"The last 95% interval of {label} spans a factor of {ratio}, so the data say little "
            "of the stock's status. Do not set a limit from the estimate alone.",
        )

    return judged_together(findings, words)
