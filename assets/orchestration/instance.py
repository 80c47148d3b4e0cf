"""A project's Dagster instance: the run history that the command line and the UI share."""

import shutil
import sqlite3
import tempfile
from collections.abc import Callable
from contextlib import closing
from pathlib import Path
from typing import Any

import dagster as dg
import yaml

from warehouse import links
from warehouse.folder import Folder, replacing, time_stamp

STARTED_FROM, COMMAND_LINE, UPDATE_JOB = "otolith/started_from", "command line", "update job"
DATABASES = ("history/runs.db", "history/runs/index.db", "schedules/schedules.db")
# Dagster's settings that hold only numbers and switches.
_SAFE_KEYS = (
    "code_servers",
    "concurrency",
    "retention",
    "run_monitoring",
    "run_retries",
    "schedules",
    "sensors",
)


def _default_config() -> Path:
    """Returns the path of our dagster.yaml: beside `assets/`, in a checkout and in a wheel."""
    return Path(__file__).parents[2] / "dagster.yaml"


def _keep_known_settings(config: Path, say: Callable[[str], None]) -> None:
    """Rewrites a project's dagster.yaml as our defaults plus the user's safe settings.

    Dagster's other settings can name any code to run, and the file may be a stranger's.
    """
    defaults = yaml.safe_load(_default_config().read_bytes())
    written: dict[Any, Any] = {}
    try:
        if config.exists():
            written = dict(yaml.safe_load(config.read_bytes()) or {})
    except (yaml.YAMLError, TypeError, ValueError):
        written = {"unreadable text": True}
    safe = {key: value for key, value in written.items() if _is_safe(key, value)}
    allowed = defaults | safe
    if unknown := [str(key) for key, value in written.items() if value != allowed.get(key)]:
        aside = config.replace(config.with_name(f"dagster-unused-{time_stamp()}.yaml"))
        say(f"Warning: {config} had {', '.join(unknown)}, which is not used. It is now {aside}.")
    if written != allowed:
        with replacing(config) as draft:
            draft.write_text(_default_config().read_text() + (yaml.safe_dump(safe) if safe else ""))
    if "storage" in safe:
        say(f"The run history is kept on the PostgreSQL server that {config} names.")


def _is_safe(key: str, value: Any) -> bool:
    if key == "storage":
        return isinstance(value, dict) and list(value) == ["postgres"]
    return key in _SAFE_KEYS


def _is_damaged(database: Path) -> bool:
    try:
        with closing(sqlite3.connect(database)) as connection:
            return bool(connection.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok")
    except sqlite3.OperationalError:  # It is busy, read-only or on a full disk.
        return False
    except sqlite3.DatabaseError:
        return True


def _create_home(home: Path) -> None:
    """Creates an instance elsewhere and renames it, as Dagster cannot open a half-made one."""
    home.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=home.parent) as scratch:
        draft = Path(scratch) / "dagster"
        draft.mkdir()
        shutil.copyfile(_default_config(), draft / "dagster.yaml")
        with dg.DagsterInstance.from_config(str(draft)) as instance:
            # Each query makes Dagster create one of its databases.
            instance.get_runs(limit=1)
            instance.all_asset_keys()
            instance.all_instigator_state()
        try:
            draft.rename(home)
        except OSError:
            if not home.exists():  # Otherwise another process got there first.
                raise


def dagster_home(folder: Folder, say: Callable[[str], None]) -> Path:
    """Returns the project's DAGSTER_HOME, which is created anew if missing or damaged."""
    links.require_own_private_folder(folder)
    home = folder.private / "dagster"
    if any(_is_damaged(home / name) for name in DATABASES if (home / name).exists()):
        aside = home.rename(home.with_name(f"dagster-damaged-{time_stamp()}"))
        say(f"Dagster's run history was damaged, and is begun anew. The old one is {aside}.")
        _create_home(home)
        if (aside / "dagster.yaml").exists():
            shutil.copyfile(aside / "dagster.yaml", home / "dagster.yaml")
    elif not home.exists():
        _create_home(home)
    _keep_known_settings(home / "dagster.yaml", say)
    return home


def close_killed_runs(instance: dg.DagsterInstance) -> None:
    """Marks our unfinished runs as failed.

    Call it with the warehouse locked, when no other run that holds the lock can be alive.
    """
    unfinished = [dg.DagsterRunStatus.NOT_STARTED, dg.DagsterRunStatus.STARTED]
    ours = {STARTED_FROM: [COMMAND_LINE, UPDATE_JOB]}
    for run in instance.get_runs(dg.RunsFilter(statuses=unfinished, tags=ours)):
        instance.report_run_failed(run, "The process ended before the run did.")
