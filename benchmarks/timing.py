"""Timing that holds up on a busy machine."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

Job = Callable[[], object]


def seconds(job: Job, budget: float = 0.1) -> float:
    """The best time of as many runs as fit in the budget."""
    best, stop = np.inf, time.perf_counter() + budget
    while True:
        begun = time.perf_counter()
        job()
        ended = time.perf_counter()
        best = min(best, ended - begun)
        if ended > stop:
            return best


class Ratio(NamedTuple):
    first: float
    second: float
    median: float  # of first / second
    spread: float  # half the range

    def __str__(self) -> str:
        return f"{self.first * 1e3:10.3f} ms {self.second * 1e3:10.3f} ms {self.median:8.2f} ± {self.spread:.2f}"


def compare(first: Job, second: Job, rounds: int = 7) -> Ratio:
    """Time two jobs in turn, so that both meet the same load."""
    first(), second()
    times = np.array([(seconds(first), seconds(second)) for _ in range(rounds)])
    ratios = times[:, 0] / times[:, 1]
    return Ratio(*np.median(times, 0).tolist(), float(np.median(ratios)), float(np.ptp(ratios) / 2))
