"""Where things are in a project folder, and how files are put there whole."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path


@dataclass(frozen=True)
class Folder:
    root: Path

    @property
    def published(self) -> Path:
        """Returns the path of the warehouse that readers open."""
        return self.root / "warehouse.duckdb"

    @property
    def report(self) -> Path:
        """Returns the path of the HTML report."""
        return self.root / "reports" / "report.html"

    @property
    def private(self) -> Path:
        """Returns the folder of Otolith's own working files."""
        return self.root / ".otolith"

    @property
    def working(self) -> Path:
        """Returns the path of the working copy, which an update writes."""
        return self.private / "working.duckdb"

    @property
    def received(self) -> Path:
        """Returns the folder of the source files' kept copies, each named by its hash."""
        return self.private / "received"

    @property
    def scratch(self) -> Path:
        """Returns the folder of temporary files, which is emptied at the start of every update."""
        return self.private / "scratch"


def time_stamp() -> str:
    """Returns the time in UTC as text, for the name of a file that is set aside."""
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S%f}"


def write_ahead_log(database: Path) -> Path:
    """Returns the path of a database's write-ahead log, which may not exist."""
    return database.with_name(database.name + ".wal")


def copy_database(source: Path, target: Path) -> None:
    """Copies a database file, with its write-ahead log if it has one."""
    shutil.copyfile(source, target)
    if write_ahead_log(source).exists():
        shutil.copyfile(write_ahead_log(source), write_ahead_log(target))


def put_in_place(finished: Path, target: Path) -> None:
    """Renames a file once it is on disk, so that `target` is always whole."""
    with finished.open("r+b") as file:
        os.fsync(file.fileno())
    target.parent.mkdir(parents=True, exist_ok=True)
    finished.replace(target)


@contextmanager
def replacing(target: Path) -> Iterator[Path]:
    """Yields a path to write to, which replaces `target` if the block succeeds."""
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{target.name}.{secrets.token_hex(6)}.tmp")
    try:
        yield draft
        put_in_place(draft, target)
    finally:
        draft.unlink(missing_ok=True)
