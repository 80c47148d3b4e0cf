"""What each command does. Each imports only what it needs, so that the light ones start fast."""

import atexit
import gc
import json
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

from otolith._errors import UsageError
from otolith._examples import new_project, write_example
from warehouse.folder import Folder

_HOST = "127.0.0.1"


def printable(text: str) -> str:
    """Without control characters, through which a file's text could drive the terminal."""
    return re.sub(r"[\0-\x08\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def _say(message: str) -> None:
    print(printable(message), flush=True)


def _keep_compilations() -> None:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "otolith" / "jax"
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(cache))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")


def init(directory: Path, example: str) -> None:
    write_example(example, directory)
    first = (
        f"put your files in {directory / 'data'}, edit otolith.toml, then "
        if example == "empty"
        else ""
    )
    _say(f"Made {directory / 'otolith.toml'}. Next: {first}otolith run -C {directory}")


def import_ss3(source: Path, directory: Path) -> None:
    from otolith._ss3 import draft_project

    with new_project(directory) as draft:
        notes = draft_project(source, directory.resolve().name, draft)
    for note in notes:
        _say(f"Note: {note}")
    _say(f"Made {directory / 'otolith.toml'}. Next: otolith run -C {directory}")


def run(directory: Path, names: list[str]) -> None:
    gc.set_threshold(100_000)  # By default, collection takes a fifth of the stack's import time.
    atexit.register(gc.freeze)  # And the last one, at exit, takes seconds.
    from assets import runner
    from otolith._messages import nearest
    from otolith._settings import load
    from reports.terminal import summary
    from warehouse.query import reading

    project = load(directory)
    if not project.steps:
        raise UsageError(
            f"{directory / 'otolith.toml'} has no blocks yet. Its comments show how to add them."
        )
    for name in names:
        if name not in project.steps:
            raise UsageError(f'There is no block "{name}". {nearest(name, project.steps)}')
    _keep_compilations()
    if unfinished := runner.run(project, names, _say):
        lines = [
            f"{b.name} {'failed' if b.state == 'failed' else 'did not run'}: {b.message}"
            for b in unfinished
        ]
        kept = (
            "\nThe last good results stay in place." if any(b.version for b in unfinished) else ""
        )
        raise UsageError("\n".join(line.replace("\n", "\n  ") for line in lines) + kept)
    with reading(project.folder.published) as connection:
        _say(f"{summary(connection)}\nReport: {project.folder.report}")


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
        exports.write_xlsx(workbook, headings, rows)
        _say(f"Wrote {len(rows):,} rows to {workbook}")
    elif as_csv:
        exports.write_csv(sys.stdout, headings, rows)
    else:
        from reports.terminal import table

        _say(table(headings, rows))


def report(directory: Path) -> None:
    from reports.page import write_report
    from warehouse import query
    from warehouse.publication import updating

    folder = Folder(directory.resolve())
    with query.reading(folder.published) as connection:
        old = query.format_version(connection, folder.published) < query.FORMAT_VERSION
    if old:
        with updating(folder, _say):
            _say("Bringing the warehouse up to this release's format.")
    write_report(folder)
    _say(f"Report: {folder.report}")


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
    _keep_compilations()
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
    _say(f"Starting the Dagster UI at http://{_HOST}:{port} (Ctrl-C stops it)")
    command = [
        sys.executable,
        "-m",
        "dagster_webserver",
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
