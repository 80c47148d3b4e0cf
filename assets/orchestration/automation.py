"""The update job, and the schedule and sensor that start it."""

import json
import time
from typing import Any

import dagster as dg

from assets.engine.project import Project
from assets.orchestration import runner
from ingest.files import arrivals
from warehouse.errors import DataError, WarehouseError
from warehouse.publication import is_locked

# All in seconds.
_LONGEST_WAIT = 6 * 3600  # for files to finish copying
_LONGEST_INTERVAL = 30  # between two looks at the files
_STARTING_SECONDS = 180  # for a requested run to take the warehouse's lock
_FIRST_PAUSE, _LONGEST_PAUSE = 60, 3600  # before an update that ended early is requested again
_UNFINISHED = [
    dg.DagsterRunStatus.QUEUED,
    dg.DagsterRunStatus.NOT_STARTED,
    dg.DagsterRunStatus.STARTING,
    dg.DagsterRunStatus.STARTED,
]


def _wait_for_copies(project: Project, context: dg.OpExecutionContext) -> None:
    """Waits until no file has changed for `settle_seconds`, and none is open for writing."""
    settle = project.update.settle_seconds
    started = time.monotonic()
    files = project.listing()
    unchanged_since = started
    while True:
        # A file server's clock may be ahead, so the time that we have watched counts as age too.
        settled = max(files.age(), time.monotonic() - unchanged_since) >= settle
        if settled and not files.being_written():
            return
        if time.monotonic() - started > _LONGEST_WAIT:
            raise dg.Failure("The files have not stopped changing, so nothing was updated.")
        context.log.info("Waiting for files to finish copying.")
        time.sleep(min(settle, _LONGEST_INTERVAL))
        if (latest := project.listing()).fingerprint != files.fingerprint:
            files, unchanged_since = latest, time.monotonic()


def update_job(project: Project) -> dg.JobDefinition:
    """Returns the job that brings stale blocks up to date.

    Which blocks are stale is known only under the warehouse's lock, so the job starts a second
    Dagster run for them.
    """

    @dg.op(name="update_stale_blocks")
    def update(context: dg.OpExecutionContext) -> None:
        for warning in project.warnings:
            context.log.warning(warning)
        _wait_for_copies(project, context)
        try:
            unfinished = runner.run(project, [], context.log.info, by_job=True)
        except (DataError, WarehouseError) as error:
            raise dg.Failure(str(error), allow_retries=False) from None
        if unfinished:
            raise dg.Failure(runner.why_unfinished(project, unfinished), allow_retries=False)
        context.log.info(runner.outcome(project))

    @dg.job(
        name="update",
        description="Runs what is stale, writes the report, and leaves a draft release.",
        executor_def=dg.in_process_executor,
    )
    def job() -> None:
        update()

    return job


def schedules(project: Project, job: dg.JobDefinition) -> list[dg.ScheduleDefinition]:
    """Returns the schedule that [update] sets, in a list that is empty if it sets none."""
    if not (cron := project.update.schedule):
        return []
    schedule = dg.ScheduleDefinition(
        name="annual_update",
        description="Set by [update] in otolith.toml.",
        job=job,
        cron_schedule=cron,
        execution_timezone=project.update.time_zone,
        default_status=dg.DefaultScheduleStatus.RUNNING,
    )
    return [schedule]


def _why_not_again(
    project: Project, context: dg.SensorEvaluationContext, state: dict[str, Any]
) -> str | None:
    """Returns why an update should not be requested again yet, or None if it should.

    It applies when one was requested and has not read the files, as after a restart or on a full
    disk.
    """
    if is_locked(project.folder):
        return "An update is running."
    if context.instance_ref:
        alive = dg.RunsFilter(job_name="update", statuses=_UNFINISHED)
        # A run that a restart killed is still marked as started, but holds no lock.
        recent = time.time() - _STARTING_SECONDS - project.update.settle_seconds
        if any(
            r.update_timestamp.timestamp() > recent for r in context.instance.get_run_records(alive)
        ):
            return "An update is starting."
    # Exponential backoff: no pause after the first request, then 1, 3, 7, ... minutes.
    pause = min(_FIRST_PAUSE * (2 ** min(state["asked"] - 1, 20) - 1), _LONGEST_PAUSE)
    if time.time() - state.get("at", 0) < pause:
        return f"{state['asked']} updates ended early. Waiting {pause} s before the next."
    return None


def sensors(project: Project, job: dg.JobDefinition) -> list[dg.SensorDefinition]:
    """Returns the sensor of new files, in a list that is empty if `watch` is off."""
    settle = project.update.settle_seconds

    @dg.sensor(
        job=job,
        description="Updates when files have changed, and have finished copying.",
        minimum_interval_seconds=min(settle, _LONGEST_INTERVAL),
        default_status=dg.DefaultSensorStatus.RUNNING,
    )
    def new_files(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        files = project.listing()
        state: dict[str, Any] = json.loads(context.cursor or "{}")
        if state.get("files") != files.fingerprint:
            state = {"files": files.fingerprint, "since": time.time(), "asked": 0}
            context.update_cursor(json.dumps(state))
        if files.fingerprint == arrivals.last_seen(project.folder):
            return dg.SkipReason("No file has changed since the last update.")
        if state["asked"] and (reason := _why_not_again(project, context, state)):
            return dg.SkipReason(reason)
        if time.time() - state["since"] < settle:
            return dg.SkipReason(
                f"Files have changed. Waiting until they are still for {settle} s."
            )
        if busy := files.being_written():
            return dg.SkipReason(f"Waiting for a program to finish writing {', '.join(busy)}.")
        context.update_cursor(json.dumps(state | {"asked": state["asked"] + 1, "at": time.time()}))
        return dg.RunRequest()

    return [new_files] if project.update.watch else []
