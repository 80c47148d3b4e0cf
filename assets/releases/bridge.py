"""A bridge between two releases: refits with one change added at a time."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from duckdb import DuckDBPyConnection

from assets.assessments.production import stock_draws
from assets.engine.rerun import Files, scratch, stored_in
from assets.management.advice import AdviceStep
from assets.step import Context, Step
from models.assessment.summary import stock_tables
from models.base import Progress, silent
from models.tasks import prefixed
from warehouse import measures
from warehouse.measures import Measure, Measured
from warehouse.reader import VersionReader

_BATCHES = 20
Steps = Mapping[str, Step[Any]]
Readers = Mapping[str, VersionReader]


@dataclass(frozen=True)
class Stage:
    """The project after one more change. Its steps are a message if its settings are not valid."""

    kind: str
    change: str
    steps: Steps | str
    given: Readers
    files: Files = field(default_factory=dict)


@dataclass(frozen=True)
class _Standing:
    """One target's figures, and the same from each batch of its posterior's draws."""

    measured: Measured
    batches: list[Measured]

    def by_batch(self, measure: Measure) -> np.ndarray:
        values = [one[measure][1] for one in self.batches] or [0.0] * _BATCHES
        return np.array(values, float)


def targets(old: Steps, new: Steps) -> list[str]:
    """Advice that both have; and for a stock with none, the assessments that both have."""
    shared = [s for name, s in new.items() if name in old and old[name].section == s.section]
    advised = {step.stock for step in shared if step.section == "advice"}
    return [
        step.name
        for step in shared
        if step.section == ("advice" if step.stock in advised else "assessments")
    ]


def _assessment(steps: Steps, target: str) -> Step[Any]:
    return steps[getattr(steps[target].settings, "assessment", target)]


def _standing(steps: Steps, readers: Readers, target: str, in_year: int | None) -> _Standing:
    step, fitted = steps[target], _assessment(steps, target)
    measured, batches = measures.limits(readers[target]("advice")), []
    measured |= measures.of_assessment(readers[fitted.name], in_year)
    if "draws" in readers[fitted.name].tables():
        context, members = Context({}, readers.__getitem__, silent), fitted.inputs()
        shares = [1.0]
        if fitted.method == "pool":
            shares = fitted.settings.weights or shares * len(members)
        for stock in stock_draws(context, fitted.name).batches(_BATCHES, shares):
            tables = stock_tables(stock, 0.5)
            batches.append(
                measures.status(tables["trajectories"], tables["reference_points"], in_year)
                | (
                    measures.limits(step.limits(stock, context))
                    if isinstance(step, AdviceStep)
                    else {}
                )
            )
    return _Standing(measured, batches)


def _standard_error(batches: np.ndarray) -> float:
    return float(batches.std(ddof=1) / np.sqrt(batches.size))


def _rows(target: str, path: list[tuple[str, str, _Standing]]) -> Iterable[dict[str, Any]]:
    """Batches are compared in pairs, so draws that two stages share add no error."""
    first, last = path[0][2], path[-1][2]
    for measure in first.measured:
        if any(one.measured.get(measure, (0, None))[1] is None for *_, one in path):
            continue
        ends = [*path, ("total", "all changes", last)]
        starts = [None, *(one for *_, one in path[:-1]), first]
        for number, ((kind, change, now), before) in enumerate(zip(ends, starts, strict=True)):
            year, value = now.measured[measure]
            moved = now.by_batch(measure) - (before.by_batch(measure) if before else 0)
            yield {
                "name": target,
                **measure._asdict(),
                "step": number,
                "kind": kind,
                "change": change,
                "year": year,
                "value": value,
                "effect": before and (value or 0) - (before.measured[measure][1] or 0),
                "monte_carlo_se": _standard_error(moved),
            }


def bridge(
    connection: DuckDBPyConnection, first: Stage, stages: list[Stage], last: Stage, say: Progress
) -> tuple[pl.DataFrame, list[str]]:
    """The steps from one stored result to another, and notes. The ends give every block.

    A change that cannot be fitted alone joins the next.
    """
    assert not isinstance(first.steps, str) and not isinstance(last.steps, str)
    wanted, notes, waiting = targets(first.steps, last.steps), [], list[Stage]()
    years = {
        name: measures.shared_year(
            first.given[_assessment(first.steps, name).name],
            last.given[_assessment(last.steps, name).name],
        )
        for name in wanted
    }
    paths: dict[str, list[tuple[str, str, _Standing]]] = {name: [] for name in wanted}
    seen: dict[str, list[VersionReader]] = {}

    def reach(steps: Steps, readers: Readers, joined: list[Stage]) -> None:
        kinds, changes = (
            "; ".join(dict.fromkeys(getattr(one, key) for one in joined))
            for key in ("kind", "change")
        )
        for name, path in paths.items():
            now = [readers[name], readers[_assessment(steps, name).name]]
            if now != seen.get(name):
                seen[name] = now
                path.append((kinds, changes, _standing(steps, readers, name, years[name])))

    reach(first.steps, first.given, [first])
    with scratch(stored_in(connection)) as work:
        for number, stage in enumerate(stages, 1):
            waiting.append(stage)
            failure = stage.steps if isinstance(stage.steps, str) else None
            if not isinstance(stage.steps, str):
                progress = prefixed(say, f"[{number} of {len(stages)}] {stage.change}")
                done = work.run(stage.steps, wanted, stage.given, stage.files, progress)
                if not (failure := done.failure):
                    reach(stage.steps, done.readers, waiting)
                    waiting = []
            if failure:
                notes.append(f'"{stage.change}" joins the next step, as alone it fails: {failure}')
        reach(last.steps, last.given, waiting or [last])
    rows = [row for name, path in paths.items() for row in _rows(name, path)]
    return pl.DataFrame(rows, infer_schema_length=None), notes
