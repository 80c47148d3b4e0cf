"""Keeps the libraries that Otolith uses from changing how a caller's warnings are shown."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_LOCK = threading.Lock()
_SAVED = ExitStack()
_users = 0


@contextmanager
def keeping_warnings() -> Iterator[None]:
    """Afterwards, `warnings.filters` and `warnings.showwarning` are as they were before.

    NumPy and SciPy add filters as they are imported, and Great Expectations diverts all warnings
    to a log that nobody reads. Filters belong to the whole process, and `catch_warnings` on two
    threads can restore the wrong ones. So the first to enter saves them, and the last to leave
    restores them.
    """
    global _users
    with _LOCK:
        if not _users:
            _SAVED.enter_context(warnings.catch_warnings())
        _users += 1
        shown_by = warnings.showwarning
    try:
        yield
    finally:
        with _LOCK:
            if warnings.showwarning is not shown_by:
                logging.captureWarnings(False)
            _users -= 1
            if not _users:
                _SAVED.close()
