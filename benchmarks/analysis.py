"""The cost of sensitivities and roots, in calls of `stable`, on single-year tables.

Run: python benchmarks/analysis.py
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from populations import EDGES, Regions
from timing import best

import mckendrick as mk

AGES = EDGES[:-1] + 0.5
CALLS: dict[str, Callable[[mk.Model], object]] = {
    "sensitivity(model)": mk.sensitivity,
    "  .mortality(110 ages)": lambda model: mk.sensitivity(model).mortality(AGES),
    "  .fertility(110 ages)": lambda model: mk.sensitivity(model).fertility(AGES),
    "  .transitions(110 ages)": lambda model: mk.sensitivity(model).transitions(AGES),
    "  .by_group(110 groups)": lambda model: mk.sensitivity(model).by_group(EDGES),
    "roots(model, 10)": lambda model: mk.roots(model, 10),
}


def main() -> None:
    models = {n: Regions(n).table_model() for n in (1, 3, 10)}
    unit, *times = np.transpose(
        [best([partial(x, model) for x in (mk.stable, *CALLS.values())], 15, 0.02) for model in models.values()]
    )
    print(f"{'states':26}" + "".join(f"{n:>10}" for n in models))
    print(f"{'stable(model), in ms':26}" + "".join(f"{1e3 * x:10.3f}" for x in unit))
    for name, ratios in zip(CALLS, times / unit, strict=True):
        print(f"{name:26}" + "".join(f"{ratio:9.1f}x" for ratio in ratios))


if __name__ == "__main__":
    main()
