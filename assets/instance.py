"""A project's Dagster instance: the run history that the command line and the UI share."""

import shutil
import tempfile
from pathlib import Path

import dagster as dg

from warehouse.folder import Folder

STARTED_FROM, COMMAND_LINE, UPDATE_JOB = "otolith/started_from", "command line", "update job"


def _default_config() -> Path:
    installed = Path(__file__).with_name("dagster.yaml")
    return installed if installed.exists() else Path(__file__).parents[1] / "dagster.yaml"


def dagster_home(folder: Folder) -> Path:
    """Made whole and then renamed, as Dagster cannot open an instance that was left half made."""
    home = folder.private / "dagster"
    if not home.exists():
        folder.private.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.private) as scratch:
            draft = Path(scratch) / "dagster"
            draft.mkdir()
            shutil.copyfile(_default_config(), draft / "dagster.yaml")
            with dg.DagsterInstance.from_config(str(draft)) as instance:
                instance.get_runs(limit=1)
                instance.all_asset_keys()
                instance.all_instigator_state()
            try:
                draft.rename(home)
            except OSError:
                if not home.exists():  # Otherwise another process got there first.
                    raise
    return home


def close_killed_runs(instance: dg.DagsterInstance) -> None:
    """Call with the warehouse locked, when no other run that holds it can be alive."""
    unfinished = [dg.DagsterRunStatus.NOT_STARTED, dg.DagsterRunStatus.STARTED]
    ours = {STARTED_FROM: [COMMAND_LINE, UPDATE_JOB]}
    for run in instance.get_runs(dg.RunsFilter(statuses=unfinished, tags=ours)):
        instance.report_run_failed(run, "The process ended before the run did.")
