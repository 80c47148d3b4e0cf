"""Finds a source's files, and keeps a copy of each as it was received."""

import hashlib
from collections.abc import Callable, Container
from pathlib import Path

from ingest.files import limits, patterns
from ingest.files.unpacking import SourceFile, format_of, require_size
from ingest.progress import now_and_then
from warehouse.errors import DataError
from warehouse.folder import Folder, put_in_place
from warehouse.hashing import file_sha256

__all__ = ["SourceFile", "in_place", "kept", "sound_copy", "take_in"]


def _find(folder: Folder, pattern: str) -> dict[str, Path]:
    if not (paths := patterns.find(folder, pattern)):
        raise DataError(f"no file matches {pattern} in {folder.root}")
    return paths


def _copy(folder: Folder, path: Path) -> str:
    """Hashes the very bytes that it keeps, as the file may be changing."""
    draft, hasher = folder.scratch / "incoming", hashlib.sha256()
    with path.open("rb") as source, draft.open("wb") as copy:
        while block := source.read(1 << 22):
            hasher.update(block)
            copy.write(block)
    put_in_place(draft, folder.received / hasher.hexdigest())
    return hasher.hexdigest()


def _keep(folder: Folder, name: str, path: Path, kept_sizes: Container[int]) -> SourceFile:
    try:
        if format_of(path) != "netcdf":
            require_size(name, path, limits.FILE_BYTES)
        sha256 = file_sha256(path) if path.stat().st_size in kept_sizes else None
    except OSError as error:
        raise DataError(f"{error.filename} cannot be read: {error.strerror}") from error
    if sha256 is None or not (folder.received / sha256).exists():
        sha256 = _copy(folder, path)
    return SourceFile(name, folder.received / sha256, sha256, folder.scratch)


def take_in(folder: Folder, pattern: str, say: Callable[[str], None]) -> list[SourceFile]:
    """Returns the kept copy of each matching file, so that what is read is what was hashed."""
    files, paths, say = [], _find(folder, pattern), now_and_then(say)
    kept_sizes = {copy.stat().st_size for copy in folder.received.glob("*")}
    for name, path in paths.items():
        files.append(_keep(folder, name, path, kept_sizes))
        say(f"{pattern}: {len(files):,} of {len(paths):,} files looked over")
    return files


def sound_copy(folder: Folder, name: str, sha256: str, say: Callable[[str], None]) -> SourceFile:
    """Returns the kept copy, hashed again.

    If it is missing or damaged, it is made from the file.
    """
    copy = folder.received / sha256
    if not copy.is_file() or file_sha256(copy) != sha256:
        damaged, original = copy.exists(), folder.root / name
        if not original.is_file() or _keep(folder, name, original, ()).sha256 != sha256:
            raise DataError(f"{name} has changed, and the copy of it is lost or damaged. Run again")
        if damaged:
            say(f"The kept copy of {name} was damaged. It has been made again from the file.")
    return SourceFile(name, copy, sha256, folder.scratch)


def in_place(folder: Folder, pattern: str) -> list[SourceFile]:
    """Returns the files themselves, for work that keeps nothing."""
    try:
        return [
            SourceFile(n, path, file_sha256(path)) for n, path in _find(folder, pattern).items()
        ]
    except OSError as error:
        raise DataError(f"{error.filename} cannot be read: {error.strerror}") from error


def kept(folder: Folder, name: str, sha256: str) -> SourceFile:
    """Returns a file as it was received: its kept copy, or the file itself if that is the same."""
    for path in (folder.received / sha256, folder.root / name):
        if path.is_file() and file_sha256(path) == sha256:
            return SourceFile(name, path, sha256)
    raise DataError(
        f"the copy of {name} as it was received, {folder.received / sha256}, is lost or damaged. "
        "Restore it from a backup."
    )
