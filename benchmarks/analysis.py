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


def best(call: Callable[[mk.Model], object], model: mk.Model, seconds: float = 1.0) -> float:
    """The least time of many calls, once the kernels are compiled."""
    call(model)
    times, deadline = [], time.perf_counter() + seconds
    while len(times) < 3 or time.perf_counter() < deadline:
        start = time.perf_counter()
        call(model)
        times.append(time.perf_counter() - start)
    return min(times)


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
    units = [best(mk.stable, model) for model in models.values()]
    print(f"{'states':26}" + "".join(f"{n:>10}" for n in models))
    print(f"{'stable(model), in ms':26}" + "".join(f"{1e3 * unit:10.3f}" for unit in units))
    for name, call in CALLS.items():
        ratios = [best(call, model) / unit for model, unit in zip(models.values(), units, strict=True)]
        print(f"{name:26}" + "".join(f"{ratio:9.1f}x" for ratio in ratios))


if __name__ == "__main__":
    main()
