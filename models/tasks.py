"""Independent pieces of work, done here in turn or handed to whatever runner is in use.

A task's answer must depend only on its arguments, so that it is the same wherever it runs.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from models.base import Progress

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Answer = TypeVar("Answer")
# Yields each item's place and answer, in any order.
Runner = Callable[[Callable[[Any, Any], Any], Any, Sequence[Any]], Iterable[tuple[int, Any]]]


def in_turn(
    task: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]
) -> Iterator[tuple[int, Any]]:
    return enumerate(task(shared, item) for item in items)


_runner: ContextVar[Runner] = ContextVar("runner", default=in_turn)


@contextmanager
def using(runner: Runner) -> Iterator[None]:
    token = _runner.set(runner)
    try:
        yield
    finally:
        _runner.reset(token)


def prefixed(progress: Progress, prefix: str) -> Progress:
    return lambda message: progress(f"{prefix}: {message}")


def each(
    task: Callable[[Shared, Item], Answer],
    shared: Shared,
    items: Iterable[Item],
    progress: Progress,
    what: str,
) -> list[Answer]:
    """`task(shared, item)` for each item, in order. `task` is a module's own function."""
    listed, answers = list(items), {}
    for place, answer in _runner.get()(task, shared, listed) if listed else ():
        answers[place] = answer
        progress(f"{what} {len(answers)} of {len(listed)} done")
    return [answers[place] for place in range(len(listed))]
