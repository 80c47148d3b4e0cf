"""What the Dagster UI loads."""

from collections.abc import Iterator

import dagster as dg

from assets.engine.project import Project
from assets.engine.update import open_update
from assets.orchestration import automation
from assets.orchestration.graph import Session, build_assets


def definitions(project: Project) -> dg.Definitions:
    """Returns the assets, job, schedule and sensor. A run in the UI holds one update throughout."""

    @dg.resource(description="The warehouse's working copy, published when the run ends.")
    def session(context: dg.InitResourceContext) -> Iterator[Session]:
        with open_update(project, context.log.info if context.log else print) as update:
            yield Session(update, say=lambda message: None)

    job = automation.update_job(project)
    return dg.Definitions(
        build_assets(project),
        jobs=[job],
        schedules=automation.schedules(project, job),
        sensors=automation.sensors(project, job),
        resources={"session": session},
        executor=dg.in_process_executor,
    )
