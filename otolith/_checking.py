"""The command that tries a project's settings and data, and changes nothing."""

import textwrap
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

from otolith._console import get_ready_to_compute, published, say, warn
from otolith._errors import UsageError
from warehouse.errors import DataError

if TYPE_CHECKING:
    from assets.project import Project
    from assets.rerun import Rerun
    from warehouse.received import SourceFile

_NOT_DATA = (".md", ".pdf", ".doc", ".docx", ".png", ".jpg", ".json", ".geojson", ".r", ".py")
_MOST_SUGGESTED = 10


def _suggestion(file: "SourceFile", *known: Any) -> str:
    from warehouse.readers.suggestions import suggested_block

    try:
        return "\n" + textwrap.indent(suggested_block(file, *known), "    ") + "\n"
    except (DataError, OSError) as error:
        return f"    It cannot be read: {error}"


def _fails(name: str, why: str) -> str:
    return f"{name} FAILS: {why}{'' if why.endswith(('.', '?')) else '.'}"


def _findings(
    project: "Project", done: "Rerun", files: dict[str, list["SourceFile"]]
) -> Iterator[tuple[bool, str]]:
    """Whether each block is sound, and the words for it."""
    from assets.steps.base import Context
    from models.base import ModelError, silent

    for name, step in project.steps.items():
        if why := done.failures.get(name):
            yield False, _fails(name, why)
            unread = step.section == "sources" and ("no column" in why or "units." in why)
            if unread and (found := files.get(step.settings.path)):
                yield True, f"  A guess:\n{_suggestion(found[0], name, step.method, step.settings)}"
        elif reader := done.readers.get(name):
            yield (
                True,
                f"{name}: {'; '.join(f'{k}: {v}' for k, v in step.headline(reader).items())}",
            )
            for message in reader("checks").filter(passed=False)["message"]:
                yield True, textwrap.indent(f"Warning: {message}", "  ")
        elif waiting := [one.block for one in step.inputs() if one.block not in done.readers]:
            yield True, f"{name}: its settings are valid. Its data will come from {waiting[0]}."
        else:
            try:
                step.verify(Context(files, done.readers.__getitem__, silent))
                yield True, f"{name}: ready to run."
            except (DataError, ModelError) as error:
                yield False, _fails(name, str(error))


def _unused(project: "Project", files: dict[str, list["SourceFile"]]) -> list[Path]:
    used = {file.path for some in files.values() for file in some}
    return [
        path
        for path in project.listing().files
        if path not in used and path.suffix.lower() not in _NOT_DATA
    ]


def check(directory: Path, named: list[Path]) -> None:
    get_ready_to_compute()
    from assets.rerun import Rerun, scratch, stored_in
    from otolith._settings import load
    from warehouse import received
    from warehouse.progress import now_and_then

    project, missing = load(directory), {}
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
        done = stack.enter_context(scratch(stored)).run(
            steps, unfitted, {}, files, now_and_then(say)
        )
        faults = 0
        for sound, words in _findings(project, Rerun(done.readers, done.failures | missing), files):
            faults += not sound
            say(words)
    unused = [project.folder.root / name for name in named] or _unused(project, files)
    for path in unused[:_MOST_SUGGESTED]:
        file = received.SourceFile(path.relative_to(project.folder.root).as_posix(), path, "")
        say(f'No block reads {file.name}. A guess, with "?" where its headings do not tell:')
        say(_suggestion(file))
    if len(unused) > _MOST_SUGGESTED:
        say(f"No block reads {len(unused) - _MOST_SUGGESTED:,} more files.")
    if faults:
        raise UsageError(f"{faults} of {len(project.steps)} blocks would fail.")
    say("No fault found. Nothing was fitted or stored." if steps else "There are no blocks yet.")
