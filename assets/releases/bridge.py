"""A bridge between two releases: refits with one change added at a time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from duckdb import DuckDBPyConnection

from assets.assessments.base import AssessmentStep, assessment_named
from assets.engine.rerun import Files, scratch, stored_in
from assets.management.advice import AdviceStep
from assets.step import Context, Step
from models.base import ModelError, Progress, silent
from models.tasks import prefixed
from warehouse import measures
from warehouse.measures import Measure, Measured
from warehouse.reader import VersionReader

_BATCHES = 20
Steps = Mapping[str, Step[Any]]
Readers = Mapping[str, VersionReader]


@dataclass(frozen=True)
class BridgeStep:
    """The project after one more change."""

    kind: str
    change: str
    steps: Steps
    precomputed: Readers  # the blocks that are not computed again
    files: Files = field(default_factory=dict)
    invalid: str | None = None  # why its settings cannot be used, if they cannot
    subject: str | None = None  # the source or the key that changes


@dataclass(frozen=True)
class _Estimates:
    """One target's estimates, and the same from each batch of its posterior's draws."""

    measured: Measured
    batches: list[Measured]

    def by_batch(self, measure: Measure) -> np.ndarray:
        if not self.batches:  # It has no Monte Carlo error.
            return np.zeros(_BATCHES)
        return np.array([batch[measure][1] for batch in self.batches], float)


class _Stage(NamedTuple):
    """A target's estimates after one step of the bridge."""

    kind: str
    change: str
    estimates: _Estimates
    subject: str | None = None
    # The limits that the stage before would give for this stage's year, if that is later.
    carried: Measured | None = None


def targets(old: Steps, new: Steps) -> list[str]:
    """Returns the advice blocks that both have and, for a stock with none, its assessments."""
    shared = [s for name, s in new.items() if name in old and old[name].section == s.section]
    advised = {step.stock for step in shared if step.section == "advice"}
    return [
        step.name
        for step in shared
        if step.section == ("advice" if step.stock in advised else "assessments")
    ]


def _assessment(steps: Steps, target: str) -> AssessmentStep[Any]:
    step = steps[target]
    name = step.settings.assessment if isinstance(step, AdviceStep) else target
    return assessment_named(name, steps)


def _limits(advice: pl.DataFrame) -> Measured:
    return measures.limits(advice) | measures.limits(advice, "uncapped_t")


def _carried(steps: Steps, readers: Readers, target: str, later: pl.DataFrame) -> Measured | None:
    """Returns the limits for the year of the `later` advice, with no new data.

    New data usually move the advice on by a year, and the limit would move with that alone.
    """
    step = steps[target]
    if not isinstance(step, AdviceStep) or later["year"][0] <= readers[target]("advice")["year"][0]:
        return None
    context = Context({}, readers.__getitem__, silent)
    moved = step.for_year(*later["year", "biomass_year"].row(0))
    try:
        return _limits(moved.limits(_assessment(steps, target).restore(context), context))
    except ModelError:  # The old data cannot reach that year.
        return None


def _estimates(steps: Steps, readers: Readers, target: str, in_year: int | None) -> _Estimates:
    step, assessment = steps[target], _assessment(steps, target)
    measured = _limits(readers[target]("advice"))
    measured |= measures.of_assessment(readers[assessment.name], in_year)
    context = Context({}, readers.__getitem__, silent)
    batches = []
    for batch in assessment.monte_carlo_batches(context, _BATCHES):
        of_batch = measures.status(batch.trajectories, batch.reference_points, in_year)
        if isinstance(step, AdviceStep):
            of_batch |= _limits(step.limits(batch.assessment, context))
        batches.append(of_batch)
    return _Estimates(measured, batches)


def _row(measure: Measure, stage: _Stage, before: _Estimates | None) -> dict[str, Any]:
    """Returns a measure's value after a step, the step's effect, and its Monte Carlo error.

    Batches are compared in pairs, so draws that two steps share add no error.
    """
    year, value = stage.estimates.measured[measure]
    by_batch = stage.estimates.by_batch(measure)
    effect = year_effect = None
    if before:
        by_batch = by_batch - before.by_batch(measure)
        effect = (value or 0) - (before.measured[measure][1] or 0)
        if stage.carried and measure in stage.carried:
            year_effect = (stage.carried[measure][1] or 0) - (before.measured[measure][1] or 0)
    return {
        "kind": stage.kind,
        "change": stage.change,
        "year": year,
        "value": value,
        "effect": effect,
        "monte_carlo_se": float(by_batch.std(ddof=1) / np.sqrt(by_batch.size)),
        "year_effect": year_effect,
        "subject": stage.subject,
    }


def _rows(target: str, path: Sequence[_Stage]) -> Iterator[dict[str, Any]]:
    """Yields rows for each measure that every stage has: the start, each change, and the total."""
    first, last = path[0].estimates, path[-1].estimates
    ends = [*path, _Stage("total", "all changes", last)]
    starts = [None, *(stage.estimates for stage in path[:-1]), first]

    def values(measure: Measure) -> list[float | None]:
        return [stage.estimates.measured.get(measure, (None, None))[1] for stage in path]

    for measure in first.measured:
        capped = measure._replace(quantity="catch_t")
        if None in values(measure) or (measure != capped and values(measure) == values(capped)):
            continue
        for number, (stage, before) in enumerate(zip(ends, starts, strict=True)):
            labels = {"name": target, **measure._asdict(), "step": number}
            yield labels | _row(measure, stage, before)


def bridge(
    connection: DuckDBPyConnection,
    first: BridgeStep,
    changes: list[BridgeStep],
    last: BridgeStep,
    say: Progress,
) -> tuple[pl.DataFrame, list[str]]:
    """Returns the steps from one stored result to another, and notes on them.

    The two ends have every block precomputed. A change that cannot be fitted alone joins the next.
    """
    wanted = targets(first.steps, last.steps)
    shared_years = {
        name: measures.shared_year(
            first.precomputed[_assessment(first.steps, name).name],
            last.precomputed[_assessment(last.steps, name).name],
        )
        for name in wanted
    }
    paths: dict[str, list[_Stage]] = {name: [] for name in wanted}
    last_versions: dict[str, list[VersionReader]] = {}
    last_project: dict[str, tuple[Steps, Readers]] = {}

    def record(steps: Steps, readers: Readers, joined: list[BridgeStep]) -> None:
        """Adds a step to the path of each target that these changes have moved."""
        kinds = "; ".join(dict.fromkeys(change.kind for change in joined))
        words = "; ".join(dict.fromkeys(change.change for change in joined))
        for name, path in paths.items():
            versions = [readers[name], readers[_assessment(steps, name).name]]
            if versions != last_versions.get(name):
                last_versions[name] = versions
                estimates = _estimates(steps, readers, name, shared_years[name])
                carried = None
                if path and "new years" in kinds:
                    carried = _carried(*last_project[name], name, readers[name]("advice"))
                subject = joined[0].subject if len(joined) == 1 else None
                path.append(_Stage(kinds, words, estimates, subject, carried))
            last_project[name] = steps, readers

    record(first.steps, first.precomputed, [first])
    notes: list[str] = []
    waiting: list[BridgeStep] = []
    with scratch(stored_in(connection)) as work:
        for number, change in enumerate(changes, 1):
            waiting.append(change)
            failure = change.invalid
            if not failure:
                progress = prefixed(say, f"[{number} of {len(changes)}] {change.change}")
                rerun = work.run(change.steps, wanted, change.precomputed, change.files, progress)
                failure = rerun.failure
            if failure:
                notes.append(f'"{change.change}" joins the next step, as alone it fails: {failure}')
            else:
                record(change.steps, rerun.readers, waiting)
                waiting = []
        record(last.steps, last.precomputed, waiting or [last])
    rows = [row for name, path in paths.items() for row in _rows(name, path)]
    return pl.DataFrame(rows, infer_schema_length=None), notes


def with_versions(steps: pl.DataFrame, first: BridgeStep, last: BridgeStep) -> pl.DataFrame:
    """Returns the steps as rows of `catalog.bridges`."""
    ends = {"previous_version": first.precomputed, "version": last.precomputed}
    return steps.with_columns(
        pl.col("name").replace_strict({n: r.version for n, r in readers.items()}).alias(column)
        for column, readers in ends.items()
    )
