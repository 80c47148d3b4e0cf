"""The files that a path or a pattern of the settings names, alike on every system."""

import glob
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePath

from ingest.wording import shortened
from warehouse import links
from warehouse.folder import Folder

_WILD = re.compile(r"[*?[]")
_CLASS_OR_CHARACTER = re.compile(r"\[(!?)(\]?[^\]]*)\]|.", re.S)
_MOST_NAMED = 5


def _either_case(found: re.Match[str]) -> str:
    if found[2]:
        return f"[{found[1]}{found[2]}{found[2].swapcase().lstrip(']')}]"
    other = found[0].swapcase()
    return f"[{found[0]}{other}]" if other != found[0] and len(other) == 1 else found[0]


def _in_any_case(pattern: str) -> str:
    """Folders that are named in full stay as they are, as this user may be unable to list them."""
    parts = PurePath(pattern).parts
    first = next((n for n, part in enumerate(parts) if _WILD.search(part)), len(parts) - 1)
    free = (_CLASS_OR_CHARACTER.sub(_either_case, part) for part in parts[first:])
    return str(PurePath(*parts[:first], *free))


def _matches(folder: Folder, pattern: str) -> dict[str, Path]:
    names = [pattern]
    if not (folder.root / pattern).is_file():
        names = glob.glob(pattern, root_dir=folder.root, recursive=True)  # noqa: PTH207
    paths = {Path(os.path.normpath(name)).as_posix(): folder.root / name for name in names}
    # Office leaves "~$" lock files beside whatever is open.
    return {
        name: path
        for name, path in sorted(paths.items())
        if os.path.isfile(path) and not path.name.startswith("~$")  # noqa: PTH113
    }


def find(folder: Folder, pattern: str) -> dict[str, Path]:
    """Returns the matching files, by their paths from the project folder.

    Case does not count, unless a file has the exact name.
    """
    if os.path.isfile(folder.root / pattern):  # noqa: PTH113
        return _matches(folder, pattern)
    found = _matches(folder, _in_any_case(pattern))
    return found if _WILD.search(pattern) or len(found) == 1 else {}


def _listed(names: list[str]) -> str:
    return shortened(names, _MOST_NAMED, " and {:,} more")


def surprises(folder: Folder, pattern: str) -> Iterator[str]:
    """Yields warnings of matches that a user might not expect, worded to follow a block's name."""
    try:
        found = find(folder, pattern)
        as_written = _matches(folder, pattern)
    except (OSError, ValueError):  # The block itself says so.
        return
    if outside := [
        str(path.resolve()) for path in found.values() if links.is_outside(folder, path)
    ]:
        yield f"reads from outside the project: {_listed(outside)}."
    suffix = PurePath(pattern).suffix
    if _WILD.search(suffix):
        suffix = ""
    other_case = [name for name in found if name not in as_written and name.endswith(suffix)]
    if other_case:
        yield f"reads {_listed(other_case)}, as capitals do not count in {pattern}."
