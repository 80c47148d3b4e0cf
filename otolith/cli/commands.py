"""What each command does. Each imports only what it needs, so that the light ones start fast."""

import io
import os
import socket
import subprocess
import sys
from pathlib import Path

from otolith._errors import UsageError
from otolith.cli.console import (
    confirmed,
    get_ready_to_compute,
    keep_compilations,
    say,
    warn,
)
from otolith.cli.examples import new_project, write_example
from warehouse.folder import Folder

_HOST = "127.0.0.1"


def init(directory: Path, example: str) -> None:
    """Starts a project from an example."""
    write_example(example, directory)
    first = (
        f"put your files in {directory / 'data'}, see what `otolith check -C {directory}` "
        "suggests, edit otolith.toml, then "
        if example == "empty"
        else ""
    )
    say(f"Made {directory / 'otolith.toml'}. Next: {first}otolith run -C {directory}")


def import_ss3(source: Path, directory: Path) -> None:
    """Starts a project from a Stock Synthesis model's folder."""
    from otolith.cli.ss3 import draft_project

    with new_project(directory) as draft:
        notes = draft_project(source, directory.resolve().name, draft)
    for note in notes:
        say(f"Note: {note}")
    say(f"Made {directory / 'otolith.toml'}. Next: otolith run -C {directory}")


def _ask_about(scheduler: str) -> None:
    from assets.engine import schedulers

    question = (
        f"This project sends its records to the Dask scheduler at {scheduler}, which can then run "
        "code on this machine. Allow that scheduler from now on?"
    )
    if (
        sys.stdin
        and sys.stdin.isatty()
        and not schedulers.is_trusted(scheduler)
        and confirmed(question)
    ):
        schedulers.trust(scheduler)


def run(directory: Path, names: list[str]) -> None:
    """Brings the named blocks, or all routine ones, up to date, and prints the outcome."""
    get_ready_to_compute()
    from assets.loading.messages import nearest
    from assets.loading.settings import load
    from assets.orchestration import runner

    project = load(directory)
    if not project.steps:
        raise UsageError(
            f"{directory / 'otolith.toml'} has no blocks yet. Its comments show how to add "
            "them, and `otolith check` suggests one for each file in data/."
        )
    for name in names:
        if name not in project.steps:
            raise UsageError(f'There is no block "{name}". {nearest(name, project.steps)}')
    warn(project.warnings)
    if project.cluster:
        _ask_about(project.cluster.scheduler)
    if unfinished := runner.run(project, names, say):
        raise UsageError(runner.why_unfinished(project, unfinished))
    say(runner.outcome(project))


def sql(directory: Path, query: str, as_csv: bool, workbook: Path | None) -> None:
    """Prints a query's rows as a table or as CSV, or writes them to a workbook."""
    import duckdb

    from reports import exports
    from warehouse.query import reading

    with reading(Folder(directory).published, other_files=True) as connection:
        try:
            result = connection.execute(query)
            if result is None or not result.description:
                return
            headings, rows = [column[0] for column in result.description], result.fetchall()
        except duckdb.Error as error:
            raise UsageError(str(error)) from None
    if workbook:
        exports.write_xlsx(workbook, [exports.Sheet("Sheet1", headings, rows)])
        say(f"Wrote {len(rows):,} rows to {workbook}")
    elif as_csv:
        if isinstance(sys.stdout, io.TextIOWrapper):  # Windows would use its own code page.
            sys.stdout.reconfigure(encoding="utf-8")
        exports.write_csv(sys.stdout, headings, rows)
    else:
        from reports.plain_table import table

        say(table(headings, rows))


def ui(directory: Path, port: int) -> None:
    """Serves the Dagster UI and its daemon on this machine, until it is stopped."""
    from assets.loading.settings import load
    from assets.orchestration.instance import dagster_home

    project = load(directory)
    warn(project.warnings)
    folder = project.folder
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((_HOST, port))
        except (OSError, OverflowError) as error:
            raise UsageError(
                f"Port {port} cannot be used ({error}). Choose another with --port."
            ) from None
    keep_compilations()
    os.environ.update(DAGSTER_HOME=str(dagster_home(folder, say)), OTOLITH_PROJECT=str(folder.root))
    # Dagster imports from the folder that it starts in, and reads any .env there.
    workspace = Path(__file__).parents[1] / "ui" / "workspace.yaml"
    os.chdir(workspace.parent)
    say(f"Starting the Dagster UI and its daemon at http://{_HOST}:{port} (Ctrl-C stops it)")
    command = [
        sys.executable,
        "-Wignore:Function `dev_command` is superseded",  # by one that needs a project of its own
        "-m",
        "dagster",
        "dev",
        "-h",
        _HOST,
        "-p",
        str(port),
        "-w",
        str(workspace),
    ]
    if os.name == "posix":
        os.execv(sys.executable, command)  # So that a signal to this process reaches the server.
    sys.exit(subprocess.call(command))
