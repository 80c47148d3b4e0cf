"""Dagster assets and checks, built from a project's steps."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import dagster as dg

from assets.engine.project import Project
from assets.engine.update import Update
from assets.step import CheckSpec, Step
from warehouse.tables.catalog import Verdict
from warehouse.verdicts import FAILED, INHERITED_CHECKS, NOT_TESTED

_READABLE = CheckSpec(
    "readable", "The files exist, and their headings and cells can be read.", True
)


@dataclass(frozen=True)
class Session:
    """The resource that every asset of a run shares."""

    update: Update
    say: Callable[[str], None]


def _severity(stops: bool) -> dg.AssetCheckSeverity:
    return dg.AssetCheckSeverity.ERROR if stops else dg.AssetCheckSeverity.WARN


def _check_specs(step: Step[Any]) -> tuple[CheckSpec, ...]:
    """A model's own check, such as that of convergence, stands for the verdict's of that name."""
    own = (_READABLE, *step.check_specs()) if step.file_patterns() else step.check_specs()
    names = {spec.name for spec in own}
    return (*own, *(spec for spec in step.verdict_checks if spec.name not in names))


def _check_results(step: Step[Any], update: Update) -> Iterator[dg.AssetCheckResult]:
    """Yields Dagster's result for each check of the block's last attempt."""
    stored = update.checks(step.name).select("check_name", "passed", "action", "message")
    results = {name: outcome for name, *outcome in stored.rows()}
    if results:
        results[_READABLE.name] = [True, "stop", None]
        untested = {spec.name: "It was not tested." for spec in step.verdict_checks}
        for row in update.current_verdicts:
            if row.name == step.name and row.outcome == NOT_TESTED:
                untested[row.check_name] = f"It was not tested. {row.message}"
        results = {name: [True, "warn", why] for name, why in untested.items()} | results
        results = {
            spec.name: results.get(spec.name, [True, "warn", "It does not apply to these files."])
            for spec in _check_specs(step)
        }
    elif step.file_patterns():
        results = {_READABLE.name: [False, "stop", update.blocks[step.name].message]}
    for name, (passed, action, message) in results.items():
        severity = _severity(action == "stop" and not step.accept_failed)
        yield dg.AssetCheckResult(
            check_name=name, passed=passed, severity=severity, description=message
        )


def _report_inherited(
    update: Update, before: list[Verdict], instance: dg.DagsterInstance, computed: str
) -> None:
    """Tells Dagster of the doubts that a block has just passed on to blocks that ran before it."""
    messages = {(row.name, row.check_name): row.message for row in before}
    for row in update.current_verdicts:
        inherited = row.check_name in INHERITED_CHECKS and row.name != computed
        if inherited and messages.get((row.name, row.check_name), row.message) != row.message:
            instance.report_runless_asset_event(
                dg.AssetCheckEvaluation(
                    asset_key=dg.AssetKey(row.name),
                    check_name=row.check_name,
                    passed=row.outcome != FAILED,
                    severity=dg.AssetCheckSeverity.WARN,
                    description=row.message,
                )
            )


def _metadata(step: Step[Any], update: Update, headline: dict[str, Any]) -> dict[str, Any]:
    from reports.figures.style import png_uri

    read = update.latest(step.name)
    return {
        "dagster/row_count": read.count(step.main_table),
        **headline,
        "plot": dg.MetadataValue.md(f"![{step.name}]({png_uri(step.figure(read))})"),
        "version": update.blocks[step.name].version,
    }


def _materialise(step: Step[Any], context: dg.AssetExecutionContext) -> Iterator[Any]:
    """Brings one block up to date, and yields its Dagster events."""
    session: Session = context.resources.session
    update = session.update
    started = time.perf_counter()

    def progress(message: str) -> None:
        context.log.info(message)
        session.say(f"[{step.name}] {message}")

    progress("started")
    before = update.current_verdicts
    computed = update.execute(step.name, progress, context.run.run_id)
    _report_inherited(update, before, context.instance, step.name)
    block = update.blocks[step.name]
    if block.state != "current":
        progress("FAILED" if block.state == "failed" else f"not run: {block.message}")
        if block.state == "failed":
            yield from _check_results(step, update)
        raise dg.Failure(block.message, allow_retries=False)
    headline = step.headline(update.latest(step.name))
    yield dg.MaterializeResult(
        metadata=_metadata(step, update, headline) | {"recomputed": computed},
        data_version=dg.DataVersion(block.version or ""),
        check_results=list(_check_results(step, update)),
    )
    figures = "; ".join(f"{key}: {value}" for key, value in list(headline.items())[:4])
    done = f"done in {time.perf_counter() - started:.1f} s" if computed else "already computed"
    progress(f"{done} ({figures})")


def _asset(step: Step[Any]) -> dg.AssetsDefinition:
    checks = _check_specs(step)

    @dg.asset(
        name=step.name,
        op_tags={"otolith/section": step.section},
        deps=sorted({needed.block for needed in step.inputs() if needed.role}),
        description=f"{step.description}\n\n{step.about}".strip(),
        group_name=step.section,
        kinds={"duckdb"},
        metadata={
            "stock": step.stock,
            "settings": dg.MetadataValue.json(step.recipe(with_defaults=False)),
        },
        check_specs=[
            dg.AssetCheckSpec(c.name, asset=step.name, description=c.description) for c in checks
        ],
        required_resource_keys={"session"},
    )
    def compute(context: dg.AssetExecutionContext) -> Iterator[Any]:
        yield from _materialise(step, context)

    return compute


def build_assets(project: Project) -> list[dg.AssetsDefinition]:
    """Returns a Dagster asset for each block."""
    return [_asset(step) for step in project.steps.values()]
