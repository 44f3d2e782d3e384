"""Sharing work among the machine's cores."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from threading import Event
from typing import TypeVar

T = TypeVar("T")


def cores() -> int:
    """The cores that this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_parallel(work: Callable[[slice], T], count: int, parts: int, stop: Event | None = None) -> list[T]:
    """Call `work` on this many consecutive parts of range(count), each on a thread of its own.

    After Ctrl-C or an error, `stop` is set before the threads are waited for, so that long work can end early.
    """
    first, *rest = (slice(count * k // parts, count * (k + 1) // parts) for k in range(parts))
    if not rest or cores() == 1:
        return [work(part) for part in (first, *rest)]
    # A pool that outlived the call would hang in a forked process.
    with ThreadPoolExecutor(len(rest)) as pool:
        try:
            others = [pool.submit(copy_context().run, work, part) for part in rest]  # the context holds np.errstate
            return [work(first), *(future.result() for future in others)]
        except BaseException:
            if stop is not None:
                stop.set()
            raise
