"""Whether a project's files have changed since its last update, and have finished arriving."""

import os
import time
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from ingest.files.patterns import find
from warehouse.folder import Folder, replacing
from warehouse.hashing import digest


@dataclass(frozen=True)
class Listing:
    """Names, sizes and times only say when to look. Versions rest on contents."""

    files: dict[Path, os.stat_result]
    fingerprint: str

    def age(self) -> float:
        """Returns the seconds since the last write, even by a copy that keeps the old time."""
        # On Windows st_ctime is the time of creation.
        times = (max(stat.st_ctime, stat.st_mtime) for stat in self.files.values())
        return time.time() - max(times, default=0)

    def being_written(self) -> list[str]:
        """Returns the files that a process on this machine has open to write, as a stalled copy
        has.

        Only Linux tells how a file was opened. Elsewhere any open file counts.
        """
        import psutil

        real, found = {str(path.resolve()): path.name for path in self.files}, set()
        for process in psutil.process_iter():
            with suppress(psutil.Error, OSError):
                found |= {
                    real[file.path]
                    for file in process.open_files()
                    if file.path in real and getattr(file, "mode", "") != "r"
                }
        return sorted(found)


def listing(folder: Folder, patterns: Iterable[str]) -> Listing:
    """Returns the sizes and times of the files in data/, and of others that the settings name."""
    paths = {n: path for p in ("data/**", *patterns) for n, path in find(folder, p).items()}
    files = {}
    for _, path in sorted(paths.items()):
        with suppress(OSError):
            files[path] = path.stat()
    seen = [(str(path), s.st_size, s.st_mtime_ns, s.st_ctime_ns) for path, s in files.items()]
    return Listing(files, digest(seen))


def last_seen(folder: Folder) -> str | None:
    """Returns the fingerprint that `mark_seen` last saved, if any."""
    path = folder.private / "seen"
    return path.read_text(errors="replace") if path.exists() else None


def mark_seen(folder: Folder, files: Listing) -> None:
    """Saves the fingerprint of these files, against which later arrivals are found."""
    with replacing(folder.private / "seen") as draft:
        draft.write_text(files.fingerprint)
