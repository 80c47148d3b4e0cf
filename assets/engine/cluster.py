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
def _unpacked(parcel: bytes) -> Any:
    """A worker's tasks share it, and so whatever it caches."""
    return pickle.loads(parcel)


def _on_worker(ours: dict[str, str], threads: int, parcel: bytes, item: bytes) -> Any:
    if other := [f"{name} {has}" for name, has in software().items() if has != ours[name]]:
        raise ModelError(
            f"a worker has {', '.join(other)}, unlike this machine, so its numbers may differ. "
            "Install the same versions on both."
        )
    task, shared = _unpacked(parcel)
    with threadpool_limits(threads, "blas"):  # as at home, since rounding depends on it
        return pickle.dumps(task(shared, pickle.loads(item)))


class _Cluster:
    """It connects when the first task comes, so a run that has none needs no scheduler."""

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
        """The scheduler gives a lost worker's tasks to others, and would wait for them for ever."""
        checked = staffed = time.monotonic()
        while futures:
            for place in [place for place, future in futures.items() if future.done()]:
                yield place, pickle.loads(futures.pop(place).result())
            time.sleep(_POLL_SECONDS)
            if futures and (now := time.monotonic()) > checked + 1:
                checked, staffed = now, now if self._client.nthreads() else staffed
                if now > staffed + self._settings.wait_seconds:
                    raise ModelError(f"the scheduler at {self._settings.scheduler} has no workers")

    def __call__(
        self, task: Callable[[Any, Any], Any], shared: Any, items: Sequence[Any]
    ) -> Iterator[tuple[int, Any]]:
        client, key = self._connected(), f"{task.__name__.strip('_')}-{uuid.uuid4().hex}"
        from distributed import KilledWorker

        blas = (one["num_threads"] for one in threadpool_info() if one["user_api"] == "blas")
        threads = min(blas, default=1)
        # As a task and not scattered, so that it outlives the worker that holds it.
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            parcel = client.submit(bytes, pickle.dumps((task, shared)), key=f"shared-{key}")
            futures = [
                client.submit(
                    partial(_on_worker, software(), threads),
                    parcel,
                    pickle.dumps(item),
                    key=(key, place),
                )
                for place, item in enumerate(items)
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
    with ExitStack() as stack:
        if settings:
            stack.enter_context(tasks.using(_Cluster(settings, stack)))
        yield
