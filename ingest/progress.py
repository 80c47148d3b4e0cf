"""Word of long work."""

import time
from collections.abc import Callable

Progress = Callable[[str], None]
_SECONDS = 5


def quiet(message: str) -> None:
    """Progress that goes nowhere."""


def now_and_then(say: Progress) -> Progress:
    """Returns a callback that passes a message on only if some seconds have gone by without one."""
    last = time.monotonic()

    def sparingly(message: str) -> None:
        nonlocal last
        if time.monotonic() - last > _SECONDS:
            say(message)
            last = time.monotonic()

    return sparingly
