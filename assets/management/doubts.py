"""The doubts of catch advice: its assessment's, an old index, and a limit beyond all experience."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import polars as pl

from assets.assessments.base import AssessmentStep
from assets.assessments.verdict import data_tests
from assets.assessments.verdict.findings import (
    Finding,
    Tables,
    as_rows,
    inherited,
    is_number,
    judged_together,
    stored_checks,
)
from assets.assessments.verdict.thresholds import Thresholds
from assets.step import CheckSpec, Context, Evidence, Step
from models.management.settings import Rule
from models.results import listed
from reports.wording import number
from warehouse.tables.catalog import Verdict
from warehouse.verdicts import ASSESSMENT_SOUND

if TYPE_CHECKING:
    from models.management.observations import Indices

ADVICE_CHECKS = (
    CheckSpec(ASSESSMENT_SOUND, "The assessment is not in doubt.", False),
    CheckSpec("limit_plausible", "No limit is far beyond all past catches.", False),
)
INDEX_WITHIN_GAP = CheckSpec("index_within_gap", "The last index is within max_index_gap.", True)


def last_index_years(
    rules: Mapping[str, Rule], indices: "Indices", fits: list[AssessmentStep[Any]], context: Context
) -> pl.Series:
    """Returns for each rule the last year of its own index, or else of the assessment's.

    Where a pool's members differ, it is the earliest of theirs.
    """
    ends = [data_tests.index_years(fit.name, fit.inputs(), context.read)[-1:] for fit in fits]
    assessed = min(ends)[0] if all(ends) else None
    years = [max(indices[rule.index].values) if rule.index else assessed for rule in rules.values()]
    return pl.Series(years, dtype=pl.Int32)


def beyond_index_gap(years: pl.Series, catch_year: int, max_gap: int | None) -> list[str]:
    """Returns why the advice must stop, if the index behind any limit is too old."""
    if max_gap is None:
        return []
    if years.null_count():
        return ["The assessment has no index, and max_index_gap asks for a recent one."]
    if catch_year - min(years) <= max_gap:
        return []
    return [
        f"The last index value is of {min(years)}, and the catch runs to {catch_year}, which is "
        f"beyond max_index_gap = {max_gap}. Add later index values, or raise that key."
    ]


def _limit_plausible(advice: pl.DataFrame, read: Tables, thresholds: Thresholds) -> list[Finding]:
    catches = read("trajectories").filter(quantity="catch")["estimate"]
    largest = max(filter(is_number, catches), default=0.0)
    if not largest:
        return [Finding("The limits over the largest catch").untested("There was no catch.")]
    estimates = read("reference_points").filter(quantity="msy")["estimate"]
    msy = max(filter(is_number, estimates), default=0.0)
    yardsticks = {
        "the largest catch": (largest, thresholds.max_limit_over_catch),
        "the greater of the largest catch and MSY": (
            max(largest, msy),
            thresholds.max_limit_over_catch_and_msy,
        ),
    }
    limits, findings = [], []
    for rule, limit in advice["rule", "catch_t"].rows():
        for what, (tonnes, upper) in yardsticks.items():
            limits.append((rule, limit))
            findings.append(
                Finding(f"Rule {rule}'s limit over {what}", limit / tonnes, upper=upper)
            )

    def words(failures: list[int]) -> tuple[str, str]:
        beyond = dict(limits[i] for i in failures)
        times = number(max(beyond.values()) / largest, 2)
        return (
            f"a limit is {times} times the largest catch",
            f"The limit of {listed(f'rule {rule} ({t:,.0f} t)' for rule, t in beyond.items())} is "
            f"far beyond the largest catch ever taken ({largest:,.0f} t); MSY is {number(msy)} t. "
            "Check the assessment's scale, or give the rule a cap or a ceiling.",
        )

    return judged_together(findings, words)


def verdict_on_advice(
    step: Step[Any], assessment: AssessmentStep[Any], evidence: Evidence
) -> Iterator[Verdict]:
    """Returns the tests of an advice block. They take the thresholds of its assessment."""
    name, thresholds = assessment.name, assessment.thresholds
    read = partial(evidence.read, step.name)
    opening = f"The limits rest on {name}, which is in doubt"
    findings = {
        ASSESSMENT_SOUND: [inherited(evidence.verdict_on(name), f"Doubts of {name}", opening)],
        "limit_plausible": _limit_plausible(
            read("advice"), partial(evidence.read, name), thresholds
        ),
    } | stored_checks(read, step.check_specs())
    return as_rows(findings, step, name, evidence, thresholds.skip)
