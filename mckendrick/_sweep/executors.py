"""Threads, a user's executor and a Dask client, each as something to submit chunks to."""

import concurrent.futures as futures
import contextlib
import threading
from collections.abc import Callable
from functools import partial
from typing import Any

from .._errors import InputError
from .._numerics.compiling import cores
from .schedule import Sweep


class _Threads(futures.ThreadPoolExecutor):
    """Threads that leave a chunk to the calling thread for as long as `alone()` is true."""

    def __init__(self, count: int, alone: Callable[[], bool]) -> None:
        super().__init__(count, "mckendrick-sweep")
        self.alone = alone

    def submit(self, chunk: Any, /, *_: Any, **__: Any) -> "futures.Future[Any]":
        if not self.alone():
            return super().submit(chunk)
        future: futures.Future[Any] = futures.Future()
        future.set_result(chunk())
        return future


class _Dask(futures.Executor):
    """A Dask client as an executor. Its own `get_executor` waits for ever on a result that cannot be fetched."""

    def __init__(self, client: Any, count: int | None) -> None:
        self.client, self.count = client, count
        self.tasks: dict[futures.Future[Any], Any] = {}
        self.fetching = threading.Lock()  # Dask joins fetches that overlap, and one bad result would fail them all

    def submit(self, chunk: Any, /, *_: Any, **__: Any) -> "futures.Future[Any]":
        task = self.client.submit(chunk, pure=False)  # equal chunks must each run, as the function may be random
        future: futures.Future[Any] = futures.Future()
        self.tasks[future] = task
        future.add_done_callback(self.release)
        # Dask has one thread for all callbacks, and a fetch from a client that closes meanwhile may never return.
        fetch = partial(self.settle, future, task.result)
        task.add_done_callback(lambda _: threading.Thread(target=fetch, daemon=True).start())
        return future

    def release(self, future: "futures.Future[Any]") -> None:
        task = self.tasks.pop(future)
        if future.cancelled() and self.client.status == "running":
            task.cancel()

    def settle(self, future: "futures.Future[Any]", fetch: Callable[[], Any]) -> None:
        with contextlib.suppress(futures.InvalidStateError):  # it was cancelled meanwhile
            try:
                with self.fetching:
                    result = fetch()
            except BaseException as error:
                future.set_exception(error)
            else:
                future.set_result(result)

    def workers(self) -> int:
        """The cluster's threads just now. A client that has closed may never call back, so this settles its tasks."""
        if self.client.status not in ("closing", "closed"):
            with contextlib.suppress(Exception):  # while the scheduler is out of reach, the tasks decide
                return self.count or max(sum(self.client.nthreads().values()), 1)
            return 1
        for future in list(self.tasks):
            with contextlib.suppress(futures.InvalidStateError):
                future.set_exception(futures.BrokenExecutor("the Dask client has closed"))
        return 1


def pool_for(executor: Any, workers: int | None, state: Sweep) -> tuple[futures.Executor, Callable[[], int]]:
    """The executor to submit to, and how to count its workers."""
    if hasattr(executor, "nthreads") and hasattr(executor, "submit"):
        cluster = _Dask(executor, workers)
        return cluster, cluster.workers
    count = workers or getattr(executor, "_max_workers", None) or cores()
    if executor is None:
        return _Threads(count, lambda: state.brief and not workers), lambda: count
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise InputError(
            f"executor is {executor!r:.80}; give a running concurrent.futures executor or a Dask Client, "
            "or leave it out to use threads"
        )
    return executor, lambda: count
