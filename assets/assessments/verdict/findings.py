"""What one test finds, and how that becomes rows of the verdict."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import polars as pl

from assets.step import CheckSpec, Evidence, Step
from models.results import listed
from warehouse.tables.catalog import Verdict
from warehouse.verdicts import FAILED, NOT_TESTED, PASSED

Tables = Callable[[str], pl.DataFrame]  # one block's, by name
# These tell of the settings, and not of the result.
_OF_SETTINGS = ("settings_used", "priors_as_intended", "calendar_used")


class Finding(NamedTuple):
    """One value beside its thresholds."""

    measure: str
    value: float | None = None
    lower: float | None = None
    upper: float | None = None
    outcome: str = PASSED
    doubt: str | None = None
    message: str | None = None

    @property
    def is_outside(self) -> bool:
        """Returns whether the value is beyond a threshold."""
        assert self.value is not None
        too_low = self.lower is not None and self.value < self.lower
        return too_low or (self.upper is not None and self.value > self.upper)

    def failed(self, doubt: str | None, message: str) -> Self:
        """Returns it as a failure. `doubt` is a few words, and `message` says what to do."""
        return self._replace(outcome=FAILED, doubt=doubt, message=message)

    def judged(self, doubt: str, message: str) -> Self:
        """Returns it as that failure if its value is beyond a threshold, and else as passed."""
        return self.failed(doubt, message) if self.is_outside else self

    def untested(self, why: str) -> Self:
        """Returns it as not tested."""
        return self._replace(outcome=NOT_TESTED, doubt=None, message=why)


def is_number(value: float | None) -> bool:
    """Returns whether a stored value is finite. A fit that failed may have others."""
    return value is not None and math.isfinite(value)


def judged_together(
    findings: Sequence[Finding], words: Callable[[list[int]], tuple[str, str]]
) -> list[Finding]:
    """Returns the findings, of which all that fail share one doubt and one message.

    `words` gives those two, from the positions of the failures.
    """
    failures = [i for i, one in enumerate(findings) if one.outcome == PASSED and one.is_outside]
    return [
        one.failed(*words(failures)) if i in failures else one for i, one in enumerate(findings)
    ]


def stored_checks(read: Tables, specs: Iterable[CheckSpec]) -> dict[str, list[Finding]]:
    """Returns the checks that a block made as it was computed, by name."""
    descriptions = {spec.name: spec.description.rstrip(".") for spec in specs}
    findings = {}
    for name, passed, message in read("checks")["check_name", "passed", "message"].rows():
        if name not in _OF_SETTINGS:
            finding = Finding(descriptions.get(name, name))
            findings[name] = [
                finding if passed else finding.failed(f"the check {name} fails", message)
            ]
    return findings


def inherited(rows: Iterable[Verdict], measure: str, opening: str) -> Finding:
    """Returns one finding that names each doubt in these rows, and the blocks that have it."""
    blocks: dict[str, dict[str, None]] = {}
    for row in rows:
        if row.doubt:
            blocks.setdefault(row.doubt, {})[row.name] = None
    finding = Finding(measure, len(blocks), upper=0)
    doubts = "; ".join(f"{doubt} ({listed(names)})" for doubt, names in blocks.items())
    return finding.failed(None, f"{opening}: {doubts}.") if blocks else finding


def as_rows(
    findings: Mapping[str, Iterable[Finding]],
    tested: Step[Any],
    assessment: str,
    evidence: Evidence,
    skipped: Sequence[str],
) -> Iterator[Verdict]:
    """Yields the rows of each check's findings on a block."""
    for check, of_check in findings.items():
        for finding in of_check:
            if check in skipped:
                finding = finding.untested("It is under verdict.skip.")
            yield Verdict(
                release=None,
                stock=tested.stock,
                assessment=assessment,
                position=0,
                name=tested.name,
                version=evidence.version(tested.name) or "",
                check_name=check,
                measure=finding.measure,
                value=finding.value if is_number(finding.value) else None,
                lower_threshold=finding.lower,
                upper_threshold=finding.upper,
                outcome=finding.outcome,
                doubt=finding.doubt,
                message=finding.message,
            )
