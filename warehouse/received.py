"""Finds a source's files, and keeps a copy of each as it was received."""

import glob
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

from warehouse.errors import DataError
from warehouse.folder import Folder, put_in_place
from warehouse.hashing import file_sha256


@dataclass(frozen=True)
class SourceFile:
    name: str
    path: Path
    sha256: str


def find(folder: Folder, pattern: str) -> list[SourceFile]:
    """The files that a path or a pattern names, relative to the project folder."""
    names = [pattern]
    if not (folder.root / pattern).is_file():
        names = glob.glob(pattern, root_dir=folder.root, recursive=True)  # noqa: PTH207
    paths = {Path(os.path.normpath(name)).as_posix(): folder.root / name for name in names}
    # Office leaves "~$" lock files beside whatever is open.
    paths = {
        n: path for n, path in paths.items() if path.is_file() and not path.name.startswith("~$")
    }
    if not paths:
        raise DataError(f"no file matches {pattern} in {folder.root}")
    try:
        return [SourceFile(name, paths[name], file_sha256(paths[name])) for name in sorted(paths)]
    except OSError as error:
        raise DataError(f"{error.filename} cannot be read: {error.strerror}") from error


def keep(folder: Folder, file: SourceFile) -> SourceFile:
    """The kept copy. Readers use it, so that what is read is what was hashed."""
    kept = folder.received / file.sha256
    if not kept.exists():
        draft = folder.scratch / file.sha256
        shutil.copyfile(file.path, draft)
        if file_sha256(draft) != file.sha256:
            raise DataError(f"{file.name} changed while it was being read; run again")
        put_in_place(draft, kept)
    return SourceFile(file.name, kept, file.sha256)
