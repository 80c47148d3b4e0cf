"""Runs independent tasks on Dask. Workers only compute: they never open the warehouse."""

import pickle
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import lru_cache, partial
from typing import Any

from threadpoolctl import threadpool_info, threadpool_limits

from assets.engine.settings import ClusterSettings
from assets.engine.versions import software
from models import tasks
from models.base import ModelError

_POLL_SECONDS = 0.02


@lru_cache(maxsize=1)
def _unpickled(payload: bytes) -> Any:
    """Returns the task and its shared data. A worker's tasks share them, and all they cache."""
    return pickle.loads(payload)


def _on_worker(client_software: dict[str, str], threads: int, payload: bytes, item: bytes) -> Any:
    """Runs one task on a worker, and returns its pickled result."""
    mismatches = [
        f"{name} {version}"
        for name, version in software().items()
        if version != client_software[name]
    ]
    if mismatches:
        raise ModelError(
            f"a worker has {', '.join(mismatches)}, unlike this machine, so its numbers may "
            "differ. Install the same versions on both."
        )
    task, shared = _unpickled(payload)
    with threadpool_limits(threads, "blas"):  # as on the client, since rounding depends on it
        return pickle.dumps(task(shared, pickle.loads(item)))


class _Cluster:
    """Runs tasks on Dask. It connects at the first task, so a run with none needs no scheduler."""

    def __init__(self, settings: ClusterSettings, stack: ExitStack) -> None:
        self._settings, self._stack = settings, stack
        self._client: Any = None

    def _connected(self) -> Any:
        try:
            from distributed import Client
        except ImportError:
            raise ModelError(
                'cluster.scheduler needs Dask. Install Otolith with its "dask" extra.'
            ) from None
        if self._client is None or self._client.status != "running":
            address, seconds = self._settings.scheduler, self._settings.wait_seconds
            try:
                client = Client(address, timeout=seconds, set_as_default=False)
            except (OSError, ValueError) as error:
                raise ModelError(f"the scheduler at {address} cannot be reached: {error}") from None
            self._client = self._stack.enter_context(client)
        return self._client

    def _finished(self, futures: dict[int, Any]) -> Iterator[tuple[int, Any]]:
        """Yields each task's index and result as it finishes.

        A scheduler with no workers would wait for ever, so this raises after `wait_seconds`. While
        any worker remains, the scheduler gives it the tasks of those that were lost.
        """
        checked_at = had_workers_at = time.monotonic()
        while futures:
            for index in [index for index, future in futures.items() if future.done()]:
                yield index, pickle.loads(futures.pop(index).result())
            time.sleep(_POLL_SECONDS)
            now = time.monotonic()
            if futures and now > checked_at + 1:
                checked_at = now
                if self._client.nthreads():
                    had_workers_at = now
                if now > had_workers_at + self._settings.wait_seconds:
                    raise ModelError(f"the scheduler at {self._settings.scheduler} has no workers")

    def __call__(
        self, task: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]
    ) -> Iterator[tuple[int, Any]]:
        client = self._connected()
        key = f"{task.__name__.strip('_')}-{uuid.uuid4().hex}"
        from distributed import KilledWorker

        blas_threads = (
            pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"
        )
        threads = min(blas_threads, default=1)
        # As a task and not scattered, so that it outlives the worker that holds it.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            payload = client.submit(bytes, pickle.dumps((task, shared)), key=f"shared-{key}")
            futures = [
                client.submit(
                    partial(_on_worker, software(), threads),
                    payload,
                    pickle.dumps(item),
                    key=(key, index),
                )
                for index, item in enumerate(items)
            ]
        try:
            yield from self._finished(dict(enumerate(futures)))
        except KilledWorker:
            raise ModelError("a task killed every worker that took it. Is memory short?") from None
        except (CancelledError, OSError) as error:
            raise ModelError(f"the scheduler was lost ({type(error).__name__})") from None
        except ImportError as error:
            raise ModelError(f"a worker lacks Otolith or one of its packages: {error}") from None


@contextmanager
def tasks_on(settings: ClusterSettings | None) -> Iterator[None]:
    """Within it, independent tasks run on this cluster. With None, they run as before."""
    with ExitStack() as stack:
        if settings:
            stack.enter_context(tasks.using(_Cluster(settings, stack)))
        yield
