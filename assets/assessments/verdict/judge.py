"""Puts together the verdict on an assessment, with its retrospectives' and members' tests."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import polars as pl

from assets.assessments.verdict import data_tests, fit_tests, prior_tests, state_tests
from assets.assessments.verdict.findings import Finding, Tables, as_rows, inherited, stored_checks
from assets.assessments.verdict.thresholds import Thresholds
from assets.step import CheckSpec, Evidence, Step
from reports.basis import Basis
from warehouse.tables.catalog import Verdict
from warehouse.verdicts import FAILED, MEMBERS_SOUND

if TYPE_CHECKING:
    from assets.assessments.base import AssessmentStep

_PRECISE = CheckSpec(
    "state_precise", "The intervals of the stock's status are not too wide.", False
)
FIT_CHECKS = (
    CheckSpec("converged", "The fit converged.", False),
    CheckSpec("residuals_random", "No series' residuals come in long runs.", False),
    CheckSpec("index_recent", "An index runs about as far as the catch.", False),
    CheckSpec("index_long_enough", "Enough years have an index value.", False),
    CheckSpec("last_catch_usual", "The last catch is like those before it.", False),
    CheckSpec("state_plausible", "The stock's size and F are plausible.", False),
    _PRECISE,
    CheckSpec("data_outweigh_priors", "No prior alone sets scale or productivity.", False),
)
POOL_CHECKS = (CheckSpec(MEMBERS_SOUND, "No member is in doubt.", False), _PRECISE)
PEEL_CHECKS = (
    CheckSpec("mohns_rho", "Mohn's rho is within its limits.", False),
    CheckSpec("hindcast_skill", "The model forecasts better than the last index value.", False),
)
_NO_CATCH = pl.DataFrame(schema=dict.fromkeys(("fleet", "season"), pl.String))


def _basis(read: Tables) -> Basis:
    return Basis(*read("assessment_basis").select(Basis._fields).row(0))


def _of_fit(step: "AssessmentStep[Any]", evidence: Evidence) -> dict[str, list[Finding]]:
    read, thresholds = partial(evidence.read, step.name), step.thresholds
    basis = _basis(read)
    years = data_tests.index_years(step.name, step.inputs(), evidence.read)
    sources = (
        evidence.read(one.block, "catch_rows")
        for one in step.inputs()
        if one.role == "catch" and not one.any_stock
    )
    findings = {
        "converged": [fit_tests.converged(read, step.recipe(with_defaults=True))],
        "residuals_random": fit_tests.residuals_random(read, thresholds),
        "index_recent": [
            data_tests.index_recent(years, data_tests.last_catch_year(read), thresholds)
        ],
        "index_long_enough": [data_tests.index_long_enough(years, thresholds)],
        "last_catch_usual": [
            *data_tests.last_catch_usual(read, next(sources, _NO_CATCH), thresholds)
        ],
        "state_plausible": [*state_tests.state_plausible(read, basis, thresholds)],
        "state_precise": state_tests.state_precise(read, basis, thresholds),
        "data_outweigh_priors": prior_tests.data_outweigh_priors(
            read, step.leading_parameters, thresholds
        ),
    }
    own = stored_checks(read, step.check_specs())
    return findings | {name: found for name, found in own.items() if name not in findings}


def _of_pool(
    step: "AssessmentStep[Any]", evidence: Evidence, of_members: list[Verdict]
) -> dict[str, list[Finding]]:
    """Members that are each precise may disagree, so the pool's own intervals are tested too."""
    read = partial(evidence.read, step.name)
    precise = state_tests.state_precise(read, _basis(read), step.thresholds)
    if any((row.check_name, row.outcome) == (_PRECISE.name, FAILED) for row in of_members):
        precise = [finding.untested("A member already fails it.") for finding in precise]
    return stored_checks(read, step.check_specs()) | {
        MEMBERS_SOUND: [inherited(of_members, "Doubts of its members", "Its members are in doubt")],
        _PRECISE.name: precise,
    }


def retrospectives_of(assessment: str, steps: Mapping[str, Step[Any]]) -> list[Step[Any]]:
    """Returns the blocks that peel an assessment."""
    peeling = (step for step in steps.values() if step.section == "retrospectives")
    return [step for step in peeling if step.settings.assessment == assessment]


def unused_by_pool(thresholds: Thresholds, is_peeled: bool) -> dict[str, str]:
    """Returns the thresholds that are for a pool's members alone, each with why."""
    keys = {"max_interval_ratio", "max_limit_over_catch", "max_limit_over_catch_and_msy"}
    checks = {_PRECISE.name, "limit_plausible"}
    if is_peeled:
        keys.add("mohns_rho")
        checks.add("mohns_rho")
    if checks.intersection(thresholds.skip) or not thresholds.skip:
        keys.add("skip")
    why = "each member is tested with its own thresholds. Write it there, or in [verdict]"
    return {f"verdict.{key}": why for key in Thresholds.model_fields if key not in keys}


def _of_peels(step: "AssessmentStep[Any]", evidence: Evidence) -> Iterator[Verdict]:
    """Yields the tests of each retrospective that is current. None is waited for."""
    thresholds, basis = step.thresholds, _basis(partial(evidence.read, step.name))
    rows = partial(as_rows, assessment=step.name, evidence=evidence, skipped=thresholds.skip)
    blocks = retrospectives_of(step.name, evidence.steps)
    current = [block for block in blocks if evidence.version(block.name)]
    for block in current:
        read = partial(evidence.read, block.name)
        findings = {
            "mohns_rho": fit_tests.mohns_rho(read, basis.stock_size, basis.symbol, thresholds),
            "hindcast_skill": [fit_tests.hindcast_skill(read, thresholds)],
        }
        yield from rows(findings, block)
    if not current and (blocks or not step.member_names()):
        why = "It has no retrospective. Add a [retrospectives] block."
        if blocks:
            name = blocks[0].name
            why = f"{name} has no result for this fit. Try `otolith run {name}`."
        measures = {"mohns_rho": fit_tests.RHO, "hindcast_skill": fit_tests.MASE}
        yield from rows(
            {name: [Finding(what).untested(why)] for name, what in measures.items()}, step
        )


def verdict_on(step: "AssessmentStep[Any]", evidence: Evidence) -> list[Verdict]:
    """Returns every test of an assessment. A pool's are followed by those of its members."""
    # A fit may be in several of the pools that a pool holds.
    distinct = {
        (row.name, row.check_name, row.measure): row
        for member in step.member_names()
        for row in evidence.verdict_on(member)
    }
    of_members = [Verdict(**row.model_dump()) for row in distinct.values()]
    for row in of_members:
        row.assessment = step.name
    findings = _of_pool(step, evidence, of_members) if of_members else _of_fit(step, evidence)
    own = as_rows(findings, step, step.name, evidence, step.thresholds.skip)
    return [*own, *_of_peels(step, evidence), *of_members]
