"""The command that shows the state of each block."""

import json
from pathlib import Path
from typing import TYPE_CHECKING

from otolith.cli.console import published, say, warn

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection

    from assets.engine.project import Project
    from warehouse.tables.catalog import Block


def _why_stale(connection: "DuckDBPyConnection", project: "Project", block: "Block") -> str:
    if not (version := block.latest_version or block.version):
        return "it has not run yet"
    sql = "SELECT settings, method_version FROM catalog.versions WHERE version = ?"
    ((stored, method_version),) = connection.execute(sql, [version]).fetchall()
    step = project.steps[block.name]
    # First, as a new method often brings new keys, which would read as the user's change.
    if method_version != step.method_version:
        return "this release of Otolith computes it differently"
    old = json.loads(stored)
    new = json.loads(json.dumps(step.recipe(with_defaults=True)))
    if changed := [key for key in new if new[key] != old.get(key, new[key])]:
        return f"its settings have changed ({', '.join(changed)})"
    if step.inputs():
        return "its files or inputs have changed"
    return "its files have changed" if step.file_patterns() else "its settings have changed"


def status(directory: Path) -> None:
    """Prints each block's state and its reason, and the current release. It computes nothing."""
    from assets.engine.review import NOT_RUN, Review
    from assets.loading.settings import load
    from ingest.files import received
    from reports.plain_table import table
    from warehouse import releases
    from warehouse.publication import is_locked

    project = load(directory)
    warn(project.warnings)
    if is_locked(project.folder):
        say("An update is running. What it has finished so far is not shown.")
    if not project.folder.published.exists():
        say(f"Nothing has run yet: all {len(project.steps)} blocks are stale.")
        return
    with published(project.folder) as connection:
        review = Review(project, connection, lambda p: received.in_place(project.folder, p))
        rows = [
            (
                b.name,
                b.state,
                _why_stale(connection, project, b) if b.message == NOT_RUN else b.message,
            )
            for b in review.blocks.values()
        ]
        names, current = releases.names(connection), releases.current(connection)
    say(table(["Block", "State", "Why"], rows))
    behind = sum(state in ("stale", "failed") for _, state, _ in rows)
    say(
        f"\n{behind} of {len(rows)} blocks are stale or failed."
        if behind
        else "\nAll is up to date."
    )
    say(f'The current release is "{current}".' if current else "There is no release yet.")
    if names and names[-1] != current:
        say("A draft awaits a name.")
