"""What a worker runs, and what it sends back."""

import os
import pickle
import platform
import threading
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from contextvars import copy_context
from typing import Any

from .._errors import unwrapped
from .relay import Warned, listening

ENDINGS = (KeyboardInterrupt, SystemExit)  # these end the sweep, and are no failure of an item


class Failure:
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
        return Failure, (copy,)


class Done:
    """A chunk's outcomes, and its warnings by the item's place in the chunk."""

    def __init__(self) -> None:
        self.outcomes: list[Any] = []
        self.warned: dict[int, Counter[Warned]] = {}
        self.seconds = 0.0

    def keep(self, warned: Warned) -> None:
        self.warned.setdefault(len(self.outcomes), Counter())[warned] += 1


def _process() -> tuple[str, int]:
    return platform.node(), os.getpid()


class Home:
    """What a sweep shares with its threads. Only the name of its process survives pickling."""

    def __init__(self) -> None:
        self.process, self.stop = _process(), threading.Event()
        self.variables = dict(copy_context())  # np.errstate is one of them

    def __getstate__(self) -> tuple[str, int]:
        return self.process

    def __setstate__(self, process: tuple[str, int]) -> None:
        self.process, self.stop, self.variables = process, threading.Event(), {}


class Chunk:
    """Consecutive items as one task. It is opaque to Dask, which would search a list for tasks and keys."""

    def __init__(self, function: Callable[[Any], Any], first: int, items: list[Any], home: Home) -> None:
        self.function, self.first, self.items, self.home = function, first, items, home
        self.so_far: list[Any] = []  # the outcomes, which the sweep can read meanwhile if this runs on a thread

    def singly(self) -> Iterator["Chunk"]:
        return (Chunk(self.function, i, [item], self.home) for i, item in enumerate(self.items, self.first))

    def __call__(self) -> Done:
        return copy_context().run(self._run)  # a copy, so that a borrowed thread is left as it was

    def _run(self) -> Done:
        done, began = Done(), time.perf_counter()
        self.so_far = done.outcomes
        for variable, value in self.home.variables.items():
            variable.set(value)
        with nullcontext() if _process() == self.home.process else listening(done.keep):
            for item in self.items:
                if self.home.stop.is_set():
                    break
                try:
                    done.outcomes.append(self.function(item))
                except BaseException as error:
                    cause = unwrapped(error)
                    if isinstance(cause, ENDINGS):
                        done.outcomes.append(Failure(cause))
                        break
                    done.outcomes.append(Failure(error))
        done.seconds = time.perf_counter() - began
        return done
