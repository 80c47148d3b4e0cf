"""The `otolith` command."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from otolith import _commands
from otolith._errors import UsageError
from otolith._examples import EXAMPLES
from warehouse.errors import DataError, WarehouseError


def _parser() -> argparse.ArgumentParser:
    where = argparse.ArgumentParser(add_help=False)
    where.add_argument(
        "-C",
        dest="project",
        metavar="DIR",
        type=Path,
        default=argparse.SUPPRESS,
        help="the project folder (default: the current one)",
    )
    parser = argparse.ArgumentParser(
        "otolith", description="From fisheries files to catch advice.", parents=[where]
    )
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=purpose, description=purpose, parents=[where])

    init = command("init", "start a project")
    init.add_argument("directory", metavar="DIR", type=Path, nargs="?", default=Path())
    examples = sorted(path.name for path in EXAMPLES.iterdir())
    init.add_argument("--example", choices=examples, default="empty", help="what to start from")
    command("import-ss3", "start a project from a Stock Synthesis 3.30 model").add_argument(
        "source", metavar="SS3_DIR", type=Path, help="the folder with starter.ss"
    )
    run = command("run", "bring results up to date, and write the report")
    run.add_argument(
        "names", metavar="NAME", nargs="*", help="only these blocks and what they need"
    )
    sql = command("sql", "query the warehouse")
    sql.add_argument("query", metavar="QUERY")
    output = sql.add_mutually_exclusive_group()
    output.add_argument("--csv", action="store_true", help="print CSV with every digit")
    output.add_argument("--xlsx", metavar="FILE", type=Path, help="write a workbook")
    command("ui", "serve the Dagster UI on this machine").add_argument(
        "--port", type=int, default=3000
    )
    command("report", "write reports/report.html from the warehouse")
    return parser


def _dispatch(arguments: argparse.Namespace) -> None:
    project: Path = getattr(arguments, "project", Path())
    match arguments.command:
        case "init":
            _commands.init(project / arguments.directory, arguments.example)
        case "import-ss3":
            _commands.import_ss3(arguments.source, project)
        case "run":
            _commands.run(project, arguments.names)
        case "sql":
            _commands.sql(project, arguments.query, arguments.csv, arguments.xlsx)
        case "ui":
            _commands.ui(project, arguments.port)
        case "report":
            _commands.report(project)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A terminal may not have a name's letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        _dispatch(arguments)
    except KeyboardInterrupt:
        print("Interrupted. Finished steps are kept for the next run.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # As after `| head`; this keeps Python's last flush quiet too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if os.environ.get("OTOLITH_DEBUG"):
            raise
        expected = isinstance(error, UsageError | DataError | WarehouseError | OSError)
        more = "" if expected else f" ({type(error).__name__}; OTOLITH_DEBUG=1 shows where)"
        print(_commands.printable(f"otolith: {error}{more}"), file=sys.stderr)
        return 1
    return 0
