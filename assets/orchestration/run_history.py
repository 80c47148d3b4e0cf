"""Frees the disk of Dagster's old runs."""

import sqlite3
from collections.abc import Callable, Container
from contextlib import closing, suppress
from pathlib import Path

import dagster as dg

from assets.orchestration.instance import DATABASES

_LATEST_KEPT = 10


def old_runs(home: Path, needed: Container[str]) -> list[str]:
    """Returns the ids of the finished runs that are neither recent nor in `needed`."""
    with dg.DagsterInstance.from_config(str(home)) as instance:
        if (
            not (home / DATABASES[0]).exists()
            or "postgres" in type(instance.run_storage).__module__
        ):
            return []  # A server's history may be other projects' too.
        runs = instance.get_runs()[_LATEST_KEPT:]
    return [run.run_id for run in runs if run.is_finished and run.run_id not in needed]


def event_logs(home: Path, runs: list[str]) -> list[Path]:
    """Returns the files of these runs' event logs: each run has its own SQLite database."""
    wanted = set(runs)
    return [path for path in (home / "history" / "runs").glob("*") if path.stem in wanted]


def delete_runs(home: Path, runs: list[str], progress: Callable[[str], None]) -> None:
    """Deletes these runs and their event logs, and compacts Dagster's databases."""
    with dg.DagsterInstance.from_config(str(home)) as instance:
        for count, run in enumerate(runs, 1):
            instance.delete_run(run)
            progress(f"{count:,} of {len(runs):,} runs deleted")
    for path in event_logs(home, runs):
        path.unlink(missing_ok=True)
    for name in DATABASES:
        # It is busy if the UI is running. Its free pages are then used again instead.
        with suppress(sqlite3.OperationalError), closing(sqlite3.connect(home / name)) as database:
            database.execute("VACUUM")
