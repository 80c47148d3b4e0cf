"""The message for an error that ends a command."""

import errno
import logging
import os
import re
import shutil
import warnings
from pathlib import Path

from otolith._errors import UsageError
from warehouse.errors import DataError, SettingsError, WarehouseError

# DuckDB, SQLite and Dagster each wrap the system's error, and keep only its words.
_FULL = r"No space left on device|Disk quota exceeded|File too large|disk is full|No usable temp"
_MAYBE_FULL = r"disk I/O error|unable to open database file"
_READ_ONLY = r"Read-only file system|readonly database|Cannot open file .*Permission denied"
_LITTLE_BYTES = 20_000_000
_KEPT = "Nothing is lost, and the warehouse is as the last update left it."


def quieten_libraries() -> None:
    """Silences the tracebacks that libraries print as they clean up, which bury the cause."""
    logging.lastResort = logging.NullHandler()
    warnings.filterwarnings("ignore", "Exception while writing logger call")


def _free_bytes(path: Path) -> int:
    return shutil.disk_usage(next(p for p in (path, *path.parents) if p.exists())).free


def in_words(error: Exception, project: Path) -> str:
    """Returns the message for an error, with a remedy if a disk is full or read-only."""
    text = str(error)
    project = project.resolve()
    fullest = min(project, Path(os.environ.get("TMPDIR", "/tmp")), key=_free_bytes)
    low_on_space = _free_bytes(fullest) < _LITTLE_BYTES
    if re.search(_FULL, text) or (low_on_space and re.search(_MAYBE_FULL, text)):
        return (
            f"The disk is full, or a limit on its use is reached. {_KEPT} Make room for "
            f"{fullest if low_on_space else project}, at least twice the warehouse's size, "
            "and run again."
        )
    denied = isinstance(error, OSError) and error.errno in (errno.EACCES, errno.EPERM, errno.EROFS)
    if re.search(_MAYBE_FULL, text):
        return f"Dagster's run history cannot be written. The disk is full, or failing. {_KEPT}"
    if denied or (re.search(_READ_ONLY, text) and not isinstance(error, DataError)):
        where = getattr(error, "filename", None) or project
        return (
            f"{where} is read-only, or closed to this user. {_KEPT} "
            "`otolith sql`, `status` and `export --to` need only to read the project."
        )
    if isinstance(error, UsageError | SettingsError | DataError | WarehouseError | OSError):
        return text
    return f"{text} ({type(error).__name__}; OTOLITH_DEBUG=1 shows where)"
