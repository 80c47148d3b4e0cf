"""Runs a project from the command line."""

from collections.abc import Callable, Sequence

from assets.update import Project, Update, open_update
from warehouse.tables.catalog import Block


def _materialise(
    project: Project, update: Update, names: list[str], say: Callable[[str], None]
) -> None:
    import dagster as dg  # Most of the time that a run with nothing to do would take.

    from assets.definitions import Session, build_assets
    from assets.instance import CLI_TAG, close_killed_runs, dagster_home

    with dg.DagsterInstance.from_config(str(dagster_home(project.folder))) as instance:
        close_killed_runs(instance)
        result = dg.materialize(
            build_assets(project),
            selection=[dg.AssetKey(name) for name in names],
            resources={"session": dg.ResourceDefinition.hardcoded_resource(Session(update, say))},
            instance=instance,
            raise_on_error=False,
            run_config={"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}},
            tags=CLI_TAG,
        )
    for event in result.get_step_failure_events():
        error = event.step_failure_data.error
        while error and error.cause:
            error = error.cause
        if error and error.cls_name == dg.DagsterExecutionInterruptedError.__name__:
            raise KeyboardInterrupt
        if error and update.blocks[event.step_key or ""].state != "failed":
            raise RuntimeError(f"{event.step_key}: {error.message.strip()}")


def run(project: Project, names: Sequence[str], say: Callable[[str], None]) -> list[Block]:
    """Brings the named blocks, or all, up to date. Returns those that it could not."""
    wanted = project.with_inputs(names or project.steps)
    with open_update(project, say) as update:
        if stale := [name for name in wanted if update.blocks[name].state != "current"]:
            say(f"Running {len(stale)} of {len(project.steps)} blocks: {', '.join(stale)}")
            update.upcoming = list(stale)
            _materialise(project, update, stale, say)
        else:
            say("Nothing has changed: every result is up to date.")
        return [update.blocks[name] for name in wanted if update.blocks[name].state != "current"]
