"""What someone who is watching is told of a wait that turns out to be long."""

import multiprocessing
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self

DELAY = 2.0  # seconds
NOTICE = "mckendrick: compiling for this machine; later runs start at once"


def _is_watched() -> bool:
    """Whether this is the main process, on a terminal or in a notebook."""
    if multiprocessing.parent_process() is None:
        with suppress(AttributeError, ValueError):  # there is no standard error, or it is closed
            return type(sys.stderr).__module__.startswith("ipykernel") or sys.stderr.isatty()
    return False


class _Notice:
    """Said once, when all the compiling together has taken `DELAY`."""

    def __init__(self) -> None:
        self._spent, self._said = 0.0, threading.Lock()

    def _say(self) -> None:
        if self._said.acquire(blocking=False):
            with suppress(OSError, ValueError):
                print(NOTICE, file=sys.stderr, flush=True)

    @contextmanager
    def __call__(self) -> Iterator[None]:
        if self._said.locked() or not _is_watched():
            yield
            return
        timer, begun = threading.Timer(max(DELAY - self._spent, 0.0), self._say), time.monotonic()
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            self._spent += time.monotonic() - begun


compiling = _Notice()


def bar(total: float | None, shown: bool | None = None, **options: Any) -> Any:
    """A progress bar. By default it is shown only to someone who is watching."""
    from tqdm import tqdm

    hidden = sys.stderr is None or not (_is_watched() if shown is None else shown)  # None, as under pythonw
    return tqdm(total=total, disable=hidden, **options)


class Progress:
    """A bar that shows once `DELAY` has passed. Until then it costs one clock reading per step."""

    def __init__(self, total: float) -> None:
        self._total, self._begun = total, time.monotonic()
        self._bar: Any = None

    def reach(self, done: float) -> None:
        if self._bar is not None:
            self._bar.update(min(done, self._total) - self._bar.n)
        elif time.monotonic() - self._begun > DELAY and _is_watched():
            layout = "solving {percentage:3.0f}%|{bar}| {remaining} left"
            self._bar = bar(self._total, initial=min(done, self._total), leave=False, bar_format=layout)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
