"""What each command does. Each imports only what it needs, so that the light ones start fast."""

import json
import os
import socket
import subprocess
import sys
from pathlib import Path

from otolith._console import get_ready_to_compute, keep_compilations, published, say, warn
from otolith._errors import UsageError
from otolith._examples import new_project, write_example
from warehouse.folder import Folder

_HOST = "127.0.0.1"


def init(directory: Path, example: str) -> None:
    write_example(example, directory)
    first = (
        f"put your files in {directory / 'data'}, see what `otolith check -C {directory}` "
        "suggests, edit otolith.toml, then "
        if example == "empty"
        else ""
    )
    say(f"Made {directory / 'otolith.toml'}. Next: {first}otolith run -C {directory}")


def import_ss3(source: Path, directory: Path) -> None:
    from otolith._ss3 import draft_project

    with new_project(directory) as draft:
        notes = draft_project(source, directory.resolve().name, draft)
    for note in notes:
        say(f"Note: {note}")
    say(f"Made {directory / 'otolith.toml'}. Next: otolith run -C {directory}")


def run(directory: Path, names: list[str]) -> None:
    get_ready_to_compute()
    from assets import runner
    from otolith._messages import nearest
    from otolith._settings import load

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
    if unfinished := runner.run(project, names, say):
        raise UsageError(runner.why_unfinished(project, unfinished))
    say(runner.outcome(project))


def sql(directory: Path, query: str, as_csv: bool, workbook: Path | None) -> None:
    import duckdb

    from reports import exports
    from warehouse.query import reading

    with reading(Folder(directory).published) as connection:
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
        exports.write_csv(sys.stdout, headings, rows)
    else:
        from reports.plain_table import table

        say(table(headings, rows))


def report(directory: Path) -> None:
    from reports.page import write_report

    with published(folder := Folder(directory.resolve())):
        write_report(folder)
    say(f"Report: {folder.report}")


def ui(directory: Path, port: int) -> None:
    from assets.instance import dagster_home
    from otolith._settings import load

    folder = load(directory).folder
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((_HOST, port))
        except (OSError, OverflowError) as error:
            raise UsageError(
                f"Port {port} cannot be used ({error}). Choose another with --port."
            ) from None
    keep_compilations()
    home = dagster_home(folder)
    location = {
        "module_name": "otolith._definitions",
        "location_name": "otolith",
        "working_directory": str(home),
    }
    workspace = home / "workspace.yaml"
    workspace.write_text(json.dumps({"load_from": [{"python_module": location}]}))
    os.environ.update(DAGSTER_HOME=str(home), OTOLITH_PROJECT=str(folder.root))
    os.chdir(home)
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
