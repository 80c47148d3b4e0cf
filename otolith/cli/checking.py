"""The command that tries a project's settings and data, and changes nothing."""

import glob
import os
import textwrap
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from otolith._errors import UsageError
from otolith.cli.console import get_ready_to_compute, published, say, warn
from warehouse.errors import DataError

if TYPE_CHECKING:
    from assets.engine.project import Project
    from assets.engine.rerun import Rerun
    from ingest.files.received import SourceFile

_NOT_DATA = (".md", ".pdf", ".doc", ".docx", ".png", ".jpg", ".json", ".geojson", ".r", ".py")
_MOST_SUGGESTED, _MOST_NAMED = 10, 30


def _suggestion(file: "SourceFile", *known: Any) -> str:
    from ingest.sources.suggestions import suggested_block

    try:
        return "\n" + textwrap.indent(suggested_block(file, *known), "    ") + "\n"
    except (DataError, OSError) as error:
        return f"  It cannot be read: {error}\n"


def _fails(name: str, why: str) -> str:
    return f"{name} FAILS: {why}{'' if why.endswith(('.', '?')) else '.'}"


def _findings(
    project: "Project", rerun: "Rerun", files: dict[str, list["SourceFile"]]
) -> Iterator[tuple[bool, str]]:
    """Yields the lines to print about each block, each with False if it reports a fault."""
    from assets.step import Context
    from models.base import ModelError, silent

    for name, step in project.steps.items():
        if why := rerun.failures.get(name):
            yield False, _fails(name, why)
            unread = step.section == "sources" and ("no column" in why or "units." in why)
            if unread and (matches := files.get(step.settings.path)):
                yield (
                    True,
                    f"  A guess:\n{_suggestion(matches[0], name, step.method, step.settings)}",
                )
        elif reader := rerun.readers.get(name):
            yield (
                True,
                f"{name}: {'; '.join(f'{k}: {v}' for k, v in step.headline(reader).items())}",
            )
            for message in reader("checks").filter(passed=False)["message"]:
                yield True, textwrap.indent(f"Warning: {message}", "  ")
        elif waiting := [
            needed.block for needed in step.inputs() if needed.block not in rerun.readers
        ]:
            yield True, f"{name}: its settings are valid. Its data will come from {waiting[0]}."
        else:
            try:
                step.verify(Context(files, rerun.readers.__getitem__, silent))
                yield True, f"{name}: ready to run."
            except (DataError, ModelError) as error:
                yield False, _fails(name, str(error))


def _unused(project: "Project", files: dict[str, list["SourceFile"]]) -> list[Path]:
    used = {file.path for matches in files.values() for file in matches}
    return [
        path
        for path in project.listing().files
        if path not in used and path.suffix.lower() not in _NOT_DATA
    ]


def _guess(path: Path, root: Path, opening: str) -> None:
    from ingest.files.received import SourceFile

    inside = path.is_relative_to(root)
    name = (path.relative_to(root) if inside else path).as_posix()
    say(f'{opening} {name}. A guess, with "?" where the file does not tell:')
    say(_suggestion(SourceFile(name, path, "")))
    if not inside:
        say(f"It is outside the project. To keep it with the project, copy it to {root / 'data'}.")


def _named_files(name: Path, root: Path) -> list[Path]:
    """Returns the data files that a path, folder or glob pattern names.

    It is tried in the current folder, and then in the project's. Windows' shell does not expand
    patterns, so that is done here.
    """
    for folder in (Path.cwd(), root):
        path = Path(os.path.normpath(folder / name.expanduser()))
        # The project may be reached through a link, and its data may be one.
        parents = (parent for parent in path.parents if parent.resolve() == root.resolve())
        if (linked_root := next(parents, None)) is not None:
            path = root / path.relative_to(linked_root)
        if path.is_file():
            return [path]
        pattern = f"{glob.escape(str(path))}/**" if path.is_dir() else str(path)
        matches = map(Path, sorted(glob.glob(pattern, recursive=True)))  # noqa: PTH207
        if files := [
            file for file in matches if file.is_file() and file.suffix.lower() not in _NOT_DATA
        ]:
            return files
    where = " or ".join(dict.fromkeys(map(str, (Path.cwd(), root))))
    raise UsageError(
        f"There is no file of data at {name}{'' if name.is_absolute() else f' in {where}'}."
    )


def _suggest(directory: Path, named: list[Path]) -> None:
    """Suggests a block for each file. It reads no settings, so they may be half written."""
    root = directory.resolve()
    for path in dict.fromkeys(path for name in named for path in _named_files(name, root)):
        _guess(path, root, "For")


def check(directory: Path, named: list[Path]) -> None:
    """Checks the settings and data without fitting, or suggests blocks for the `named` files."""
    if named:
        _suggest(directory, named)
        return
    get_ready_to_compute()
    from assets.engine.rerun import Rerun, scratch, stored_in
    from assets.loading.settings import load
    from ingest.files import received
    from ingest.progress import now_and_then

    project = load(directory)
    missing = {}
    warn(project.warnings)
    files: dict[str, list[SourceFile]] = {}
    for name, step in project.steps.items():
        try:
            files |= {p: received.in_place(project.folder, p) for p in step.file_patterns()}
        except DataError as error:
            missing[name] = str(error)
    steps = {name: step for name, step in project.steps.items() if name not in missing}
    unfitted = [
        name for name, step in steps.items() if step.section in ("sources", "grids", "records")
    ]
    with ExitStack() as stack:
        exists = project.folder.published.exists()
        stored = stored_in(stack.enter_context(published(project.folder))) if exists else None
        rerun = stack.enter_context(scratch(stored)).run(
            steps, unfitted, {}, files, now_and_then(say)
        )
        faults = 0
        for sound, words in _findings(
            project, Rerun(rerun.readers, rerun.failures | missing), files
        ):
            if not sound:
                faults += 1
            say(words)
    unused = _unused(project, files)
    root = project.folder.root
    for path in unused[:_MOST_SUGGESTED]:
        _guess(path, root, "No block reads")
    if rest := [path.relative_to(root).as_posix() for path in unused[_MOST_SUGGESTED:]]:
        names = ", ".join(rest[:_MOST_NAMED]) + (", ..." if len(rest) > _MOST_NAMED else ".")
        say(f"No block reads {len(rest):,} more files: {names}")
        say("`otolith check FILE` gives a guess for any of them.")
    if faults:
        raise UsageError(f"{faults} of {len(project.steps)} blocks would fail.")
    say("No fault found. Nothing was fitted or stored." if steps else "There are no blocks yet.")
