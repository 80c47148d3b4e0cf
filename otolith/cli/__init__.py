"""The `otolith` command."""

import argparse
import io
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

from otolith.cli import checking, commands, faults, prune, release_commands, report, status
from otolith.cli.console import printable
from otolith.cli.examples import EXAMPLES
from warehouse import links
from warehouse.folder import Folder


def _parser() -> argparse.ArgumentParser:
    project_option = argparse.ArgumentParser(add_help=False)
    project_option.add_argument(
        "-C",
        dest="project",
        metavar="DIR",
        type=Path,
        default=argparse.SUPPRESS,
        help="the project folder (default: the current one)",
    )
    parser = argparse.ArgumentParser(
        "otolith", description="From fisheries files to catch advice.", parents=[project_option]
    )
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        return subparsers.add_parser(
            name, help=purpose, description=purpose, parents=[project_option]
        )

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
    check = command("check", "validate the settings and data without fitting, and suggest blocks")
    check.add_argument(
        "files", metavar="FILE", type=Path, nargs="*", help="suggest a block for each of these"
    )
    command("status", "show which blocks are current, stale or failed")
    sql = command("sql", "query the warehouse")
    sql.add_argument("query", metavar="QUERY")
    output = sql.add_mutually_exclusive_group()
    output.add_argument("--csv", action="store_true", help="print CSV with every digit")
    output.add_argument("--xlsx", metavar="FILE", type=Path, help="write a workbook")
    command("ui", "serve the Dagster UI here, with its schedule and sensor").add_argument(
        "--port", type=int, default=3000
    )
    _report_options(command("report", "write the site, advice sheets and working papers"))
    _release_parsers(command)
    pruning = command("prune", "free the disk of what no release or current result needs")
    asking = pruning.add_mutually_exclusive_group()
    asking.add_argument("--yes", "-y", action="store_true", help="do not ask first")
    asking.add_argument("--dry-run", action="store_true", help="only show what would go")
    return parser


def _report_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--format",
        choices=report.FORMATS,
        action="append",
        default=[],
        help="also write documents, or the site as one file; it may be repeated",
    )
    parser.add_argument("--release", metavar="NAME", help="default: the latest results")
    parser.add_argument(
        "--index",
        metavar="BLOCK",
        action="append",
        default=[],
        help="write the paper of this standardised index alone",
    )
    parser.add_argument(
        "--template", metavar="FILE", type=Path, help="a Word file to take styles from"
    )


def _release_parsers(command: Callable[[str, str], argparse.ArgumentParser]) -> None:
    release = command("release", "freeze the current results under a name, or list the releases")
    release.add_argument("name", metavar="NAME", nargs="?")
    release.add_argument("--note", metavar="TEXT", help="kept with the release")
    release.add_argument(
        "--draft", action="store_true", help="name the last draft, though files have changed since"
    )
    diff = command("diff", "show what changed between two releases")
    diff.add_argument("first", metavar="A")
    diff.add_argument("second", metavar="B", nargs="?", help="default: the newest, or the draft")
    diff.add_argument("--explain", action="store_true", help="refit with one change at a time")
    reproduce = command("reproduce", "recompute a release from its kept files, and compare")
    reproduce.add_argument("name", metavar="NAME")
    reproduce.add_argument(
        "--tolerance", type=float, default=1e-6, help="the relative difference allowed (1e-6)"
    )
    lineage = command("lineage", "trace a result back to its files")
    lineage.add_argument("block", metavar="BLOCK", nargs="?", help="default: the advice")
    lineage.add_argument("--release", metavar="NAME", help="default: the latest results")
    export = command("export", "write a release as CSV, Parquet or a workbook")
    export.add_argument("name", metavar="NAME", nargs="?", help="default: the current release")
    export.add_argument("--format", choices=("csv", "parquet", "xlsx"), default="csv")
    export.add_argument("--to", metavar="PATH", type=Path, help="default: in exports/")
    export.add_argument("--records", action="store_true", help="add rows by record and by vessel")
    export.add_argument("--draws", action="store_true", help="add the posterior draws")


def _dispatch(arguments: argparse.Namespace) -> None:
    project: Path = getattr(arguments, "project", Path())
    for link in links.outward(Folder(project)):
        print(printable(f"Note: {link}"), file=sys.stderr)
    match arguments.command:
        case "prune":
            prune.prune(project, arguments.yes, arguments.dry_run)
        case "init":
            commands.init(project / arguments.directory, arguments.example)
        case "import-ss3":
            commands.import_ss3(arguments.source, project)
        case "run":
            commands.run(project, arguments.names)
        case "check":
            checking.check(project, arguments.files)
        case "status":
            status.status(project)
        case "sql":
            commands.sql(project, arguments.query, arguments.csv, arguments.xlsx)
        case "ui":
            commands.ui(project, arguments.port)
        case "report":
            options = (arguments.format, arguments.release, arguments.index, arguments.template)
            report.report(project, *options)
        case "release":
            release_commands.release(project, arguments.name, arguments.note, arguments.draft)
        case "diff":
            release_commands.diff(project, arguments.first, arguments.second, arguments.explain)
        case "reproduce":
            release_commands.reproduce(project, arguments.name, arguments.tolerance)
        case "lineage":
            release_commands.lineage(project, arguments.block, arguments.release)
        case "export":
            options = (arguments.format, arguments.to, arguments.records, arguments.draws)
            release_commands.export(project, arguments.name, *options)


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status of the command that `argv` gives, after running it."""
    arguments = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # A terminal may not have a name's letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    if not os.environ.get("OTOLITH_DEBUG"):
        faults.quieten_libraries()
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
        words = faults.in_words(error, getattr(arguments, "project", Path()))
        print(printable(f"otolith: {words}"), file=sys.stderr)
        return 1
    return 0
