"""The one command that drops versions."""

import shutil
import time
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from otolith._errors import UsageError
from otolith.cli.console import compilations, confirmed, say
from warehouse.folder import Folder, write_ahead_log

if TYPE_CHECKING:
    from warehouse.pruning import Unneeded

_COMPILATION_DAYS = 90


def _size(paths: Iterable[Path]) -> str:
    files = (file for path in paths for file in (path, *path.rglob("*")) if file.is_file())
    return f"{sum(file.stat().st_size for file in files) / 1e6:,.1f} MB"


def _old_compilations() -> list[Path]:
    """Returns old files of JAX's cache. All projects share it, and any file can be made again."""
    since = time.time() - _COMPILATION_DAYS * 86_400
    return [p for p in compilations().glob("*") if p.is_file() and p.stat().st_mtime < since]


def _lines(
    unneeded: "Unneeded", runs: list[str], logs: list[Path], others: list[Path]
) -> list[str]:
    """Returns a line for each thing that would be deleted."""
    blocks = ", ".join(f"{name} ({n})" for name, n in Counter(unneeded.versions.values()).items())
    lines = []
    if unneeded.versions:
        lines.append(f"{len(unneeded.versions):,} versions that are in no release: {blocks}")
    if unneeded.received:
        lines.append(f"{len(unneeded.received):,} earlier input files, {_size(unneeded.received)}")
    if runs:
        lines.append(f"{len(runs):,} old runs of Dagster, {_size(logs)}")
    return lines + [f"{path}, {_size([path])}" for path in (*unneeded.copies, *others)]


def prune(directory: Path, without_asking: bool, only_show: bool) -> None:
    """Lists what no release or current result needs, and deletes it if the user agrees."""
    from assets.orchestration import run_history
    from assets.orchestration.instance import dagster_home
    from ingest.progress import now_and_then
    from reports.freshness import refresh_report
    from warehouse import pruning
    from warehouse.publication import updating

    folder = Folder(directory.resolve())
    if not (folder.published.exists() or folder.working.exists()):
        raise UsageError("There is nothing to prune yet. `otolith run` makes the warehouse.")
    agreed = False

    def remove_files() -> None:
        """Deletes the files, once the warehouse that no longer names them is published."""
        if agreed:
            logs = [write_ahead_log(copy) for copy in unneeded.copies]
            for path in (*unneeded.received, *unneeded.copies, *logs, *compiled):
                path.unlink(missing_ok=True)
            for path in damaged:
                shutil.rmtree(path)
            run_history.delete_runs(home, runs, now_and_then(say))
            say(f"Pruned. The warehouse was {before}, and is {_size([folder.published])}.")
        refresh_report(folder, say)

    with updating(folder, say, after=remove_files) as store:
        unneeded = pruning.unneeded(folder, store.duckdb)
        home = dagster_home(folder, say)
        runs = run_history.old_runs(home, unneeded.runs_needed)
        compiled = _old_compilations()
        damaged = sorted(folder.private.glob("dagster-damaged-*"))
        before = _size([folder.working])
        lines = _lines(unneeded, runs, run_history.event_logs(home, runs), damaged)
        if compiled:
            lines.append(
                f"{len(compiled):,} compiled models over {_COMPILATION_DAYS} days old in "
                f"{compilations()}, {_size(compiled)}"
            )
        for path, releases in unneeded.spared.items():
            say(f"{path} stays, as only it holds these releases: {', '.join(releases)}.")
        if not lines:
            say("There is nothing to prune.")
            return
        say("\n  ".join(["No release or current result needs these:", *lines]))
        agreed = not only_show and (without_asking or confirmed("Delete them for good?"))
        if not agreed:
            say("Nothing was deleted. `otolith prune --yes` deletes them without asking.")
        elif unneeded.versions:
            say("Writing the warehouse anew.")
            store.drop_versions(list(unneeded.versions))
