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
# (task, shared, items) -> each item's index and answer, in any order
Runner = Callable[[Callable[[Any, Any], Any], Any, Sequence[Any]], Iterable[tuple[int, Any]]]


def in_turn(
    task: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]
) -> Iterator[tuple[int, Any]]:
    """Yields each item's index and answer, computed serially in this process. It is the default."""
    return enumerate(task(shared, item) for item in items)


_runner: ContextVar[Runner] = ContextVar("runner", default=in_turn)


@contextmanager
def using(runner: Runner) -> Iterator[None]:
    """Returns a context within which `each` hands its tasks to this runner."""
    token = _runner.set(runner)
    try:
        yield
    finally:
        _runner.reset(token)


def prefixed(progress: Progress, prefix: str) -> Progress:
    """Returns a progress callback that starts each message with the prefix."""
    return lambda message: progress(f"{prefix}: {message}")


def each(
    task: Callable[[Shared, Item], Answer],
    shared: Shared,
    items: Iterable[Item],
    progress: Progress,
    item_name: str,
) -> list[Answer]:
    """Returns `task(shared, item)` for each item, in the items' order.

    `task` must be a module-level function, so that it can be pickled. `item_name` is the word for
    one item in the progress messages, such as "peel".
    """
    all_items = list(items)
    if not all_items:  # A runner may have to connect to a cluster.
        return []
    runner = _runner.get()
    answers = {}
    for index, answer in runner(task, shared, all_items):
        answers[index] = answer
        progress(f"{item_name} {len(answers)} of {len(all_items)} done")
    return [answers[index] for index in range(len(all_items))]
