"""`sweep`: one function over many items, on threads, processes or a cluster."""

import concurrent.futures as futures
import contextlib
import itertools
import os
import pickle
import platform
import sys
import threading
import time
import traceback
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sized
from typing import Any, TypeVar

import numpy as np

from ._errors import InputError, warn, whole_number
from ._numerics.compiling import cores
from ._storable import Storable

Item = TypeVar("Item")
Result = TypeVar("Result")

CHUNK_SECONDS = 0.2  # long against a scheduler's cost per task, and short against a user's patience
CHUNK_BYTES = 8 * 2**20  # of arrays, so that few large items wait in memory
DRAW_SECONDS = 0.01  # the same for items that hide their size: those that are slow to make tend to be large
LARGEST_CHUNK = 2000
CHUNKS_PER_WORKER = 2  # one running, and one ready to start
BRIEF_SECONDS = 3e-4  # items this quick lose more to the interpreter's lock than threads gain them
POLL_SECONDS = 0.5  # how often to notice that a cluster has grown


class SweepError(Storable, RuntimeError):
    """Items of a sweep failed.

    `failures` maps their indices to their exceptions, and `index` is the first of them.
    `results` maps the index of each item that finished to its result, in order.
    """

    def __init__(self, message: str, failures: dict[int, BaseException], results: dict[int, Any]) -> None:
        super().__init__(message)
        self.failures, self.results, self.index = failures, results, min(failures)


class _Failure:
    """Stands in for the result of an item that raised."""

    def __init__(self, error: BaseException) -> None:
        self.error = error

    def __reduce__(self) -> tuple[Any, ...]:
        # Tracebacks do not travel, and an exception that cannot be rebuilt would break a process pool.
        try:
            copy = pickle.loads(pickle.dumps(self.error))
        except Exception:
            copy = RuntimeError(f"{type(self.error).__name__}: {self.error}")
        copy.add_note("On the worker:\n" + "".join(traceback.format_exception(self.error)).rstrip())
        return _Failure, (copy,)


class _Relay:
    """A worker process's `warnings.showwarning`: it keeps a chunk's warnings, which nobody would see there."""

    local = threading.local()

    def __init__(self) -> None:
        self.show = warnings.showwarning

    def __call__(self, message: Warning | str, category: type[Warning], *args: Any, **kwargs: Any) -> None:
        keep = getattr(self.local, "keep", None)
        if keep is None:
            self.show(message, category, *args, **kwargs)
        else:
            keep(str(message), category)


def _process() -> tuple[str, int]:
    return platform.node(), os.getpid()


class _Chunk:
    """Consecutive items as one task. It is opaque to Dask, which would search a list for tasks and keys."""

    def __init__(self, function: Callable[[Any], Any], first: int, items: list[Any], home: tuple[str, int]) -> None:
        self.function, self.first, self.items, self.home = function, first, items, home

    def singly(self) -> Iterator["_Chunk"]:
        return (_Chunk(self.function, i, [item], self.home) for i, item in enumerate(self.items, self.first))

    def __call__(self) -> "_Done":
        done, began = _Done(), time.perf_counter()
        if _process() != self.home:
            if not isinstance(warnings.showwarning, _Relay):
                warnings.showwarning = _Relay()
            _Relay.local.keep = lambda text, category: done.warned.append((len(done.outcomes), text, category))
        for item in self.items:
            try:
                done.outcomes.append(self.function(item))
            except BaseException as error:
                done.outcomes.append(_Failure(error))
                if isinstance(error, KeyboardInterrupt):
                    break
        _Relay.local.keep = None
        done.seconds = time.perf_counter() - began
        return done


class _Done:
    """What a chunk sends back."""

    def __init__(self) -> None:
        self.outcomes: list[Any] = []
        self.warned: list[tuple[int, str, type[Warning]]] = []
        self.seconds = 0.0


_UNFINISHED = object()


def _bytes(item: Any) -> int:
    """The size of an array, or of the arrays in a tuple, list or dict."""
    parts = item.values() if type(item) is dict else item if isinstance(item, tuple | list) else (item,)
    return sum(part.nbytes for part in itertools.islice(parts, 16) if isinstance(part, np.ndarray))


class _Sweep:
    """Keeps a few chunks per worker in flight, and files their outcomes by index."""

    def __init__(self, function: Callable[[Any], Any], items: Iterable[Any], chunk_size: int | None) -> None:
        self.function, self.items, self.chunk_size = function, iter(items), chunk_size
        self.total = len(items) if isinstance(items, Sized) else None
        self.results: list[Any] = []
        self.failures: dict[int, BaseException] = {}
        self.running: dict[futures.Future[_Done], _Chunk] = {}
        self.retries: deque[_Chunk] = deque()
        self.size, self.settled = 1, 0
        self.exhausted = self.stopped = False
        self.brief = False  # whether the last chunk held many items, each quicker than `BRIEF_SECONDS`

    def finished(self) -> dict[int, Any]:
        return {i: result for i, result in enumerate(self.results) if result is not _UNFINISHED}

    def draw(self, workers: int) -> _Chunk | None:
        first, size = len(self.results), self.chunk_size or self.size
        if self.total is not None and not self.chunk_size:  # smaller towards the end, so that all finish together
            size = min(size, max((self.total - first) // (CHUNKS_PER_WORKER * workers), 1))
        items: list[Any] = []
        deadline, held = time.thread_time() + DRAW_SECONDS, 0
        try:
            while not self.exhausted and len(items) < size:
                items.append(next(self.items))
                held += _bytes(items[-1])
                if not self.chunk_size and (held > CHUNK_BYTES or time.thread_time() > deadline):
                    break
        except StopIteration:
            self.exhausted = True
        except Exception as error:
            error.add_note("Raised by the iterable of items, so no later item was run.")
            self.exhausted, self.failures[first + len(items)] = True, error
        self.results += [_UNFINISHED] * len(items)
        return _Chunk(self.function, first, items, _process()) if items else None

    def feed(self, pool: futures.Executor, workers: int) -> None:
        while not self.stopped and len(self.running) < CHUNKS_PER_WORKER * workers:
            chunk = self.retries.popleft() if self.retries else self.draw(workers)
            if chunk is None:
                return
            try:
                future = pool.submit(chunk)
            except Exception as error:
                future = futures.Future()
                future.set_exception(error)
            self.running[future] = chunk
            if future.done():  # it ran on this thread, and may have been interrupted
                return

    def collect(self, future: "futures.Future[_Done]") -> None:
        chunk = self.running.pop(future)
        if future.cancelled() and self.stopped:
            return
        error = futures.CancelledError("the executor cancelled it") if future.cancelled() else future.exception()
        if error is None:
            self.file(chunk.first, future.result())
        elif isinstance(error, KeyboardInterrupt):
            raise error
        elif isinstance(error, futures.BrokenExecutor | futures.CancelledError):
            self.stopped = True
            self.failures |= dict.fromkeys(range(chunk.first, chunk.first + len(chunk.items)), error)
        elif len(chunk.items) > 1:  # something would not pickle, or killed its worker: find out which item
            self.retries.extend(chunk.singly())
        else:
            self.failures[chunk.first] = error
            self.settled += 1

    def file(self, first: int, done: _Done) -> None:
        for offset, text, category in done.warned:
            try:
                warn(f"item {first + offset}: {text}", category)
            except Warning as error:  # the caller's filters make it an error, as they would on a thread
                done.outcomes[offset] = _Failure(error)
        for index, outcome in enumerate(done.outcomes, first):
            if not isinstance(outcome, _Failure):
                self.results[index] = outcome
            elif isinstance(outcome.error, KeyboardInterrupt):
                raise outcome.error
            else:
                self.failures[index] = outcome.error
        count = len(done.outcomes)
        self.settled += count
        self.brief = count >= 50 and done.seconds < count * BRIEF_SECONDS
        # Growth is gradual, since the first items may be quicker than the rest.
        self.size = max(int(min(count * CHUNK_SECONDS / max(done.seconds, 1e-9), 4 * count, LARGEST_CHUNK)), 1)

    def run(self, pool: futures.Executor, workers: Callable[[], int], bar: Any, max_failures: float) -> None:
        count, counted = workers(), time.monotonic()
        self.feed(pool, count)
        while self.running:
            for future in futures.wait(self.running, POLL_SECONDS, futures.FIRST_COMPLETED).done:
                self.collect(future)
            bar.update(self.settled - bar.n)
            self.stopped |= len(self.failures) >= max_failures
            if self.stopped:
                self.cancel()
            if time.monotonic() > counted + POLL_SECONDS:
                count, counted = workers(), time.monotonic()
            self.feed(pool, count)

    def cancel(self) -> None:
        self.running = {future: chunk for future, chunk in self.running.items() if not future.cancel()}

    def error(self) -> SweepError:
        failures, results = dict(sorted(self.failures.items())), self.finished()
        index, cause = next(iter(failures.items()))
        message = f"item {index} failed with {type(cause).__name__}: {cause!s:.500}"
        if len(failures) > 1:
            others = ", ".join(str(i) for i in list(failures)[1:11]) + ", ..." * (len(failures) > 11)
            message += f"\n{len(failures) - 1:,} more failed: {others}."
        if self.stopped:
            message += "\nThe sweep stopped there, because the executor ended or max_failures was reached."
        message += f"\n{len(results):,} finished, and are in this error's .results by index."
        return SweepError(message, failures, results)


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

    def submit(self, chunk: Any, /, *_: Any, **__: Any) -> "futures.Future[Any]":
        task = self.client.submit(chunk, pure=False)  # equal chunks must each run, as the function may be random
        future: futures.Future[Any] = futures.Future()
        self.tasks[future] = task
        future.add_done_callback(self.release)
        task.add_done_callback(lambda _: self.settle(future, task.result))
        return future

    def release(self, future: "futures.Future[Any]") -> None:
        task = self.tasks.pop(future)
        if future.cancelled() and self.client.status == "running":
            task.cancel()

    def settle(self, future: "futures.Future[Any]", fetch: Callable[[], Any]) -> None:
        with contextlib.suppress(futures.InvalidStateError):  # it was cancelled meanwhile
            try:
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


def _pool(executor: Any, workers: int | None, state: _Sweep) -> tuple[futures.Executor, Callable[[], int]]:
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


def _bar(progress: bool | None, total: int | None) -> Any:
    from tqdm import tqdm

    if progress is not None:
        return tqdm(total=total, disable=not progress)
    # tqdm's None hides the bar where standard error is no terminal, which is also true of a notebook.
    return tqdm(total=total, disable=False if "ipykernel" in sys.modules else None, delay=1.0)


def sweep(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    executor: Any = None,
    progress: bool | None = None,
    workers: int | None = None,
    chunk_size: int | None = None,
    max_failures: int | None = 100,
) -> list[Result]:
    """`[function(item) for item in items]`, in parallel and in order.

    If items fail, the others still run, and then `SweepError` is raised with the failures and the
    finished results. A `KeyboardInterrupt` also carries the finished results, as `.results`.

    Parameters
    ----------
    items
        Any iterable. It is read only a few chunks ahead of the workers.
    executor
        A `concurrent.futures` executor or a Dask `Client`, which stays open. By default, threads.
    progress
        Whether to show a bar. By default, after one second on a terminal or in a notebook.
    workers
        The number of threads, or of the executor's workers to keep busy. By default, all there are.
    chunk_size
        Items per task. By default it adapts, so that a task takes about 0.2 s.
    max_failures
        No more chunks are started once this many items have failed. `None` never stops.
    """
    if not callable(function):
        raise InputError(f"function is {function!r:.80}; give a function of one item, and then the items")
    if not isinstance(items, Iterable):
        raise InputError(f"items is {items!r:.80}; give a list, an array or a generator")
    given = {"workers": workers, "chunk_size": chunk_size, "max_failures": max_failures}
    workers, chunk_size, max_failures = (None if x is None else whole_number(name, x) for name, x in given.items())
    state = _Sweep(function, items, chunk_size)
    pool, count = _pool(executor, workers, state)
    try:
        with _bar(progress, state.total) as bar:
            state.run(pool, count, bar, max_failures or float("inf"))
    except KeyboardInterrupt as interrupt:
        interrupt.results = results = state.finished()  # type: ignore[attr-defined]
        interrupt.add_note(f"{len(results):,} items of the sweep finished, and are in this exception's .results.")
        raise
    finally:
        state.cancel()
        if executor is None:
            pool.shutdown(wait=False)
    if state.failures:
        error = state.error()
        raise error from error.failures[error.index]
    return state.results
