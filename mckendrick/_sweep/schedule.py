"""Cutting a sweep's items into chunks, and filing what comes back."""

import concurrent.futures as futures
import itertools
import time
from collections import deque
from collections.abc import Callable, Generator, Iterable, Sized
from typing import Any

import numpy as np

from .._storable import Storable
from .chunks import ENDINGS, Chunk, Done, Failure, Home
from .relay import repeat, warning_classes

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

    Examples
    --------
    >>> import mckendrick as mk
    >>> try:
    ...     mk.sweep(lambda x: 1 / x, [1, 0])
    ... except mk.SweepError as error:
    ...     print(error.index)
    1
    """

    def __init__(self, message: str, failures: dict[int, BaseException], results: dict[int, object]) -> None:
        super().__init__(message)
        self.failures, self.results, self.index = failures, results, min(failures)


_UNFINISHED = object()


def _bytes(item: Any) -> int:
    """The size of an array, or of the arrays in a tuple, list or dict."""
    parts = item.values() if type(item) is dict else item if isinstance(item, tuple | list) else (item,)
    return sum(part.nbytes for part in itertools.islice(parts, 16) if isinstance(part, np.ndarray))


class Sweep:
    """Keeps a few chunks per worker in flight, and files their outcomes by index."""

    def __init__(self, function: Callable[[Any], Any], items: Iterable[Any], chunk_size: int | None) -> None:
        self.function, self.items, self.chunk_size = function, iter(items), chunk_size
        self.generated = isinstance(items, Generator)  # which may refill one array before a worker has seen it
        self.total = len(items) if isinstance(items, Sized) else None
        self.home = Home()
        self.results: list[Any] = []
        self.failures: dict[int, BaseException] = {}
        self.running: dict[futures.Future[Done], Chunk] = {}
        self.retries: deque[Chunk] = deque()
        self.size, self.settled = 1, 0
        self.exhausted = self.stopped = False
        self.brief = False  # whether the last chunk held many items, each quicker than `BRIEF_SECONDS`

    def finished(self) -> dict[int, Any]:
        return {i: result for i, result in enumerate(self.results) if result is not _UNFINISHED}

    def draw(self, workers: int) -> Chunk | None:
        first, size = len(self.results), self.chunk_size or self.size
        if self.total is not None and not self.chunk_size:  # smaller towards the end, so that all finish together
            size = min(size, max((self.total - first) // (CHUNKS_PER_WORKER * workers), 1))
        items: list[Any] = []
        deadline, held = time.thread_time() + DRAW_SECONDS, 0
        try:
            while not self.exhausted and len(items) < size:
                item = next(self.items)
                items.append(
                    item.copy("K") if self.generated and type(item) is np.ndarray and item.flags.writeable else item
                )
                held += _bytes(items[-1])
                if not self.chunk_size and (held > CHUNK_BYTES or time.thread_time() > deadline):
                    break
        except StopIteration:
            self.exhausted = True
        except Exception as error:
            error.add_note("Raised by the iterable of items, so no later item was run.")
            self.exhausted, self.failures[first + len(items)] = True, error
        self.results += [_UNFINISHED] * len(items)
        return Chunk(self.function, first, items, self.home) if items else None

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

    def collect(self, future: "futures.Future[Done]") -> None:
        chunk = self.running.pop(future)
        if future.cancelled() and self.stopped:
            return
        error = futures.CancelledError("the executor cancelled it") if future.cancelled() else future.exception()
        if error is None:
            self.file(chunk.first, future.result())
        elif isinstance(error, ENDINGS):
            raise error
        elif isinstance(error, futures.BrokenExecutor | futures.CancelledError):
            self.stopped = True
            self.failures |= dict.fromkeys(range(chunk.first, chunk.first + len(chunk.items)), error)
        elif len(chunk.items) > 1:  # something would not pickle, or killed its worker: find out which item
            self.retries.extend(chunk.singly())
        else:
            self.failures[chunk.first] = error
            self.settled += 1

    def file(self, first: int, done: Done) -> None:
        classes = warning_classes() if done.warned else {}
        for offset, outcome in enumerate(done.outcomes):
            if offset in done.warned:
                try:
                    repeat(first + offset, done.warned[offset], classes)
                except Exception as error:  # the caller's filters make it an error, as they would on a thread
                    done.outcomes[offset] = outcome if isinstance(outcome, Failure) else Failure(error)
        for index, outcome in enumerate(done.outcomes, first):
            if not isinstance(outcome, Failure):
                self.results[index] = outcome
            elif isinstance(outcome.error, ENDINGS):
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

    def abandon(self) -> dict[int, Any]:
        """Stop the threads before their next item, and return all that has finished, in unfinished chunks too."""
        self.home.stop.set()
        for future, chunk in self.running.items():
            arrived = future.done() and not future.cancelled() and future.exception() is None
            outcomes = future.result().outcomes if arrived else chunk.so_far.copy()
            for index, outcome in enumerate(outcomes, chunk.first):
                if not isinstance(outcome, Failure):
                    self.results[index] = outcome
        return self.finished()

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
