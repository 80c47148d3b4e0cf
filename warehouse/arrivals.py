"""Whether a project's files have changed since its last update, and have finished arriving."""

import glob
import os
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from warehouse.folder import Folder, replacing
from warehouse.hashing import digest


@dataclass(frozen=True)
class Listing:
    """Names, sizes and times only say when to look. Versions rest on contents."""

    files: dict[Path, os.stat_result]
    fingerprint: str

    def age(self) -> float:
        """Seconds since the last write, even by a copy that keeps the old modification time."""
        return time.time() - max((stat.st_ctime for stat in self.files.values()), default=0)

    def being_written(self) -> list[str]:
        """Files that a process of this machine has open to write, as a stalled copy has."""
        import psutil

        real, found = {str(path.resolve()): path.name for path in self.files}, set()
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                found |= {
                    real[file.path]
                    for file in process.open_files()
                    if file.path in real and getattr(file, "mode", "r") in ("w", "a", "a+")
                }
        return sorted(found)


def listing(folder: Folder, patterns: Iterable[str]) -> Listing:
    """Of data/, and of any other file that the settings name."""
    names = {
        name
        for pattern in ("data/**", *patterns)
        for name in (pattern, *glob.glob(pattern, root_dir=folder.root, recursive=True))  # noqa: PTH207
    }
    files = {}
    for name in sorted(names):
        with suppress(OSError):
            if (path := folder.root / name).is_file() and not path.name.startswith("~$"):
                files[path] = path.stat()
    seen = [(str(path), s.st_size, s.st_mtime_ns, s.st_ctime_ns) for path, s in files.items()]
    return Listing(files, digest(seen))


def last_seen(folder: Folder) -> str | None:
    path = folder.private / "seen"
    return path.read_text() if path.exists() else None


def mark_seen(folder: Folder, files: Listing) -> None:
    with replacing(folder.private / "seen") as draft:
        draft.write_text(files.fingerprint)
