"""The verdict on each assessment: every test, with its value and its threshold."""

import re

from reports.content.doubts import finding
from reports.content.edition import Result
from reports.content.elements import Part, joined, table, without_empty_columns
from reports.content.methods.priors import parameter_label
from reports.wording import capitalised, number
from warehouse.tables.catalog import Verdict
from warehouse.verdicts import FAILED, NOT_TESTED, PASSED


def own_tests(assessment: Result) -> list[Verdict]:
    """Returns the tests of an assessment, of its retrospectives and of its advice.

    A pool's members have tables of their own, so their rows are left out of the pool's.
    """
    everything = assessment.edition.verdicts
    rows = [row for row in everything if row.assessment == assessment.name]
    members = {row.name for row in rows} - {assessment.name}
    of_members = {row.name for row in everything if row.assessment in members}
    return [row for row in rows if row.name not in of_members]


def _measured(value: float | None) -> str:
    """Returns a test's value. A count has no decimals, and R-hat needs three."""
    if value is None:
        return ""
    if value == round(value):
        return f"{value:,.0f}"
    return number(value, 4 if 1 < value < 1.1 else 3)


def _passing(lower: float | None, upper: float | None) -> str:
    if lower is not None and upper is not None:
        return f"{lower:.3g} to {upper:.3g}"
    if lower is not None:
        return f"at least {lower:.3g}"
    return "" if upper is None else f"at most {upper:.4g}"


def _measure(row: Verdict, assessment: Result) -> str:
    within = assessment.titles.within
    for pattern in (
        r"(?<=^Runs test of ).*(?=: p$)",
        r"(?<=^Doubts of ).*",
        r"(?<=^Rule )\w+(?='s)",
    ):
        if re.search(pattern, row.measure):
            return re.sub(pattern, lambda found: within(found[0]), row.measure, count=1)
    named = r"(?<=^The uncertainty of )\S+"
    return re.sub(named, lambda found: parameter_label(found[0], assessment.titles), row.measure)


def tests_table(assessment: Result, is_detail: bool = False) -> list[Part]:
    """Returns the table of an assessment's tests, with those that failed first."""
    order = (FAILED, PASSED, NOT_TESTED)
    tests = sorted(own_tests(assessment), key=lambda row: order.index(row.outcome))
    if not tests:
        return []
    failed, passed, untested = (sum(row.outcome == one for row in tests) for one in order)
    rows = (
        [
            _measure(row, assessment),
            "" if row.name == assessment.name else assessment.titles(row.name),
            _measured(row.value),
            _passing(row.lower_threshold, row.upper_threshold),
            joined("Not tested.", assessment.titles.in_message(finding(row.message or "")))
            if row.outcome == NOT_TESTED
            else capitalised(row.outcome),
        ]
        for row in tests
    )
    caption = (
        f"The tests of {assessment.called}: {passed} passed, {failed or 'none'} failed, and "
        f"{untested or 'none'} could not be made."
    )
    headings = ["Test", "Found in", "Value", "Passes", "Outcome"]
    bad = frozenset((row, column) for row in range(failed) for column in range(len(headings)))
    full = table(assessment.named("tests"), caption, headings, rows, bad=bad, is_detail=is_detail)
    return [without_empty_columns(full)]


def runs_tests(fit: Result) -> dict[str, Verdict]:
    """Returns the verdict's row for each series' runs test, so that all places agree on it."""
    return {
        row.measure.removeprefix("Runs test of ").removesuffix(": p"): row
        for row in fit.edition.verdicts
        if (row.version, row.check_name) == (fit.version, "residuals_random")
    }
