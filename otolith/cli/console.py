"""What the commands share: printing, asking, and setting up to compute."""

import atexit
import gc
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from warehouse.folder import Folder

if TYPE_CHECKING:
    from duckdb import DuckDBPyConnection


def printable(text: str) -> str:
    """Returns the text with control characters escaped, lest a file's text drive the terminal."""
    return re.sub(r"[\0-\x08\x0b-\x1f\x7f-\x9f]", lambda match: repr(match[0])[1:-1], text)


def say(message: str) -> None:
    """Prints a message at once, with control characters escaped."""
    print(printable(message), flush=True)


def warn(warnings: Iterable[str]) -> None:
    """Prints each warning."""
    for warning in warnings:
        say(f"Warning: {warning}")


def confirmed(question: str) -> bool:
    """Returns whether the user answers yes. No answer means no."""
    try:
        return input(printable(f"{question} [y/N] ")).strip().lower() in ("y", "yes")
    except (EOFError, OSError):
        say("")
        return False


def compilations() -> Path:
    """Returns the folder of JAX's compilation cache, which all of a user's projects share."""
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "otolith" / "jax"


def keep_compilations() -> None:
    """Turns on JAX's persistent compilation cache. Call it before JAX is imported."""
    os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(compilations()))
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.2")


def get_ready_to_compute() -> None:
    """Tunes garbage collection, and turns on the compilation cache."""
    gc.set_threshold(100_000)  # By default, collection takes a fifth of the stack's import time.
    atexit.register(gc.freeze)  # And the last one, at exit, takes seconds.
    keep_compilations()


@contextmanager
def published(folder: Folder) -> Iterator["DuckDBPyConnection"]:
    """Yields a read-only connection to the warehouse, after migrating it if its format is old."""
    from warehouse import query

    with query.reading(folder.published) as connection:
        old = query.format_version(connection, folder.published) < query.FORMAT_VERSION
    if old:
        from warehouse.publication import updating

        with updating(folder, say):
            say("Bringing the warehouse up to this release's format.")
    with query.reading(folder.published) as connection:
        yield connection
