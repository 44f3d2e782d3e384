"""The cost of sensitivities and roots, in calls of `stable`, on single-year tables.

Run: python benchmarks/analysis.py
"""

import time
from collections.abc import Callable

import numpy as np

import mckendrick as mk

EDGES = np.arange(111.0)
AGES = EDGES[:-1] + 0.5


def regions(n: int) -> mk.Model:
    """A human-like population in n regions that differ in all their rates."""
    level, fertile = np.linspace(0.8, 1.2, n + 2)[1:-1], np.clip((AGES - 15) / 35, 0, 1)
    mortality = np.outer(0.0003 + 0.004 * np.exp(-AGES) + 1.2e-5 * np.exp(0.1 * AGES), level[::-1])
    fertility = np.outer(1.4 * fertile**2 * (1 - fertile) ** 3, level)
    moves = np.multiply.outer(0.01 + 0.06 * np.exp(-(((AGES - 23) / 7) ** 2)), level[:, None] * (1 - np.eye(n)) / n)
    return mk.Model(*(mk.Steps(EDGES, rate) for rate in (mortality, fertility, moves)))


def best(call: Callable[[mk.Model], object], model: mk.Model, seconds: float = 1.0) -> tuple[float, float]:
    """The least times of the call and of `stable`. They take turns, so that a busy machine slows both alike."""
    call(model)
    times: dict[object, list[float]] = {call: [], mk.stable: []}
    deadline = time.perf_counter() + seconds
    while len(times[call]) < 6 or time.perf_counter() < deadline:
        for timed in (call,) * 3 + (mk.stable,) * 3:
            start = time.perf_counter()
            timed(model)
            times[timed].append(time.perf_counter() - start)
    return min(times[call]), min(times[mk.stable])


CALLS: dict[str, Callable[[mk.Model], object]] = {
    "sensitivity(model)": mk.sensitivity,
    "  .mortality(110 ages)": lambda model: mk.sensitivity(model).mortality(AGES),
    "  .fertility(110 ages)": lambda model: mk.sensitivity(model).fertility(AGES),
    "  .transitions(110 ages)": lambda model: mk.sensitivity(model).transitions(AGES),
    "  .by_group(110 groups)": lambda model: mk.sensitivity(model).by_group(EDGES),
    "roots(model, 10)": lambda model: mk.roots(model, 10),
}


def main() -> None:
    models = {n: regions(n) for n in (1, 3, 10)}
    times = np.array([[best(call, model) for model in models.values()] for call in CALLS.values()])
    print(f"{'states':26}" + "".join(f"{n:>10}" for n in models))
    print(f"{'stable(model), in ms':26}" + "".join(f"{1e3 * unit:10.3f}" for unit in times[..., 1].min(0)))
    for name, ratios in zip(CALLS, times[..., 0] / times[..., 1], strict=True):
        print(f"{name:26}" + "".join(f"{ratio:9.1f}x" for ratio in ratios))


if __name__ == "__main__":
    main()
