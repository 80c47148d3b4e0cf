"""Runs a project from the command line, or for the update job."""

from collections.abc import Callable, Sequence

from assets.engine.project import Project
from assets.engine.update import Update, open_update
from ingest.files import arrivals
from reports.headlines import standing
from reports.terminal import summary
from warehouse import releases
from warehouse.query import reading
from warehouse.tables.catalog import Block


def _materialise(
    project: Project, update: Update, names: list[str], say: Callable[[str], None], by_job: bool
) -> None:
    """Computes these blocks in one Dagster run, which the project's run history records."""
    import dagster as dg  # Most of the time that a run with nothing to do would take.

    from assets.orchestration.graph import Session, build_assets
    from assets.orchestration.instance import (
        COMMAND_LINE,
        STARTED_FROM,
        UPDATE_JOB,
        close_killed_runs,
        dagster_home,
    )

    with dg.DagsterInstance.from_config(str(dagster_home(project.folder, say))) as instance:
        close_killed_runs(instance)
        result = dg.materialize(
            build_assets(project),
            selection=[dg.AssetKey(name) for name in names],
            resources={"session": dg.ResourceDefinition.hardcoded_resource(Session(update, say))},
            instance=instance,
            raise_on_error=False,
            run_config={"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}},
            tags={STARTED_FROM: UPDATE_JOB if by_job else COMMAND_LINE},
        )
    for event in result.get_step_failure_events():
        error = event.step_failure_data.error
        while error and error.cause:
            error = error.cause
        if error and error.cls_name == dg.DagsterExecutionInterruptedError.__name__:
            raise KeyboardInterrupt
        if error and update.blocks[event.step_key or ""].state != "failed":
            raise RuntimeError(f"{event.step_key}: {error.message.strip()}")


def run(
    project: Project, names: Sequence[str], say: Callable[[str], None], by_job: bool = False
) -> list[Block]:
    """Returns the blocks left unfinished by an update of the named ones, or of all routine ones."""
    wanted = project.with_inputs(names or project.routine)
    files = project.listing()
    with open_update(project, say) as update:
        if stale := [name for name in wanted if update.blocks[name].state != "current"]:
            say(f"Running {len(stale)} of {len(project.steps)} blocks: {', '.join(stale)}")
            update.upcoming = list(stale)
            _materialise(project, update, stale, say, by_job)
        else:
            say("Nothing has changed: every result is up to date.")
        unfinished = [update.blocks[n] for n in wanted if update.blocks[n].state != "current"]
    if not names:
        arrivals.mark_seen(project.folder, files)
    return unfinished


def why_unfinished(project: Project, blocks: Sequence[Block]) -> str:
    """Returns a message on why each of these blocks is not current, and on what still stands."""
    lines = [
        f"{b.name} {'failed' if b.state == 'failed' else 'did not run'}: {b.message}"
        for b in blocks
    ]
    lines = [line.replace("\n", "\n  ") for line in lines]
    if any(block.version for block in blocks):
        lines.append("The last good results stay in place.")
    with reading(project.folder.published) as connection:
        if name := releases.current(connection):
            lines.append(f'The release "{name}" is still the current one.')
    return "\n".join(lines)


def outcome(project: Project) -> str:
    """Returns the text that ends a run: status, advice, warnings and the report's path."""
    with reading(project.folder.published) as connection:
        return f"{summary(connection)}\n{standing(connection)}\nReport: {project.folder.report}"
