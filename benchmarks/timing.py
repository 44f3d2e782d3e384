"""Time and memory, measured so as to hold up on a busy machine."""

import time
import tracemalloc
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

Job = Callable[[], object]


def seconds(job: Job, budget: float = 0.1) -> float:
    """The best time of as many runs as fit in the budget."""
    least, stop = np.inf, time.perf_counter() + budget
    while True:
        begun = time.perf_counter()
        job()
        ended = time.perf_counter()
        least = min(least, ended - begun)
        if ended > stop:
            return least


def best(jobs: Sequence[Job], rounds: int, budget: float = 0.1) -> list[float]:
    """Each job's best time. They take turns, so that other load falls on all alike."""
    return np.min([[seconds(job, budget) for job in jobs] for _ in range(rounds)], 0).tolist()


def megabytes(job: Job) -> float:
    """The peak of what NumPy and the kernels allocate."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


class Ratio(NamedTuple):
    first: float
    second: float
    median: float  # of first / second
    spread: float  # half the range

    def __str__(self) -> str:
        return f"{self.first * 1e3:10.3f} ms {self.second * 1e3:10.3f} ms {self.median:8.3g} ± {self.spread:.2g}"


def compare(first: Job, second: Job, rounds: int = 7) -> Ratio:
    """Time two jobs in turn, so that both meet the same load."""
    first(), second()
    times = np.array([(seconds(first), seconds(second)) for _ in range(rounds)])
    ratios = times[:, 0] / times[:, 1]
    return Ratio(*np.median(times, 0).tolist(), float(np.median(ratios)), float(np.ptp(ratios) / 2))
