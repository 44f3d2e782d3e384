"""The public function."""

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from typing import Protocol, TypeVar

from .._errors import InputError, whole_number
from .._numerics.compiling import bar
from .chunks import ENDINGS
from .executors import pool_for
from .schedule import Sweep

Item = TypeVar("Item")
Result = TypeVar("Result")


class Client(Protocol):
    """A Dask client, without importing Dask."""

    def submit(self, function: Callable[[], object], /) -> object: ...

    def nthreads(self) -> object: ...


def sweep(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    executor: Executor | Client | None = None,
    progress: bool | None = None,
    workers: int | None = None,
    chunk_size: int | None = None,
    max_failures: int | None = 100,
) -> list[Result]:
    """`[function(item) for item in items]`, in parallel and in order.

    If items fail, the others still run, and then `SweepError` is raised with the failures and the
    finished results. `KeyboardInterrupt` and `SystemExit` end the sweep, and carry the finished results
    as `.results`. Warnings from worker processes are issued again here, with their item's index.

    Parameters
    ----------
    function
        Takes one item. On threads it runs under the caller's `np.errstate`.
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

    Returns
    -------
    list
        The result for each item.

    Examples
    --------
    >>> import mckendrick as mk
    >>> mk.sweep(lambda fertility: round(mk.stable(mk.Model(0.5, fertility)).R0, 6), [0.5, 1.0])
    [1.0, 2.0]
    """
    if not callable(function):
        raise InputError(f"function is {function!r:.80}; give a function of one item, and then the items")
    if not isinstance(items, Iterable):
        raise InputError(f"items is {items!r:.80}; give a list, an array or a generator")
    given = {"workers": workers, "chunk_size": chunk_size, "max_failures": max_failures}
    workers, chunk_size, max_failures = (None if x is None else whole_number(name, x) for name, x in given.items())
    state = Sweep(function, items, chunk_size)
    pool, count = pool_for(executor, workers, state)
    try:
        with bar(state.total, progress, delay=0.0 if progress else 1.0) as shown:
            state.run(pool, count, shown, max_failures or float("inf"))
    except ENDINGS as ending:
        ending.results = results = state.abandon()  # type: ignore[union-attr]
        ending.add_note(f"{len(results):,} items of the sweep finished, and are in this exception's .results.")
        raise
    finally:
        state.home.stop.set()
        state.cancel()
        if executor is None:
            pool.shutdown(wait=False)
    if state.failures:
        error = state.error()
        raise error from error.failures[error.index]
    return state.results
