"""Every classical scheme, and `project`, on every exact problem. A path as argument also gets the picture."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from timing import seconds

import mckendrick as mk
from mckendrick.plot import work_precision
from mckendrick.verify import Convergence, Problem, convergence, problems, schemes

STEPS = 0.5 ** np.arange(3, 9)
PICTURED = ("smooth", "crowding")


def ours(problem: Problem) -> tuple[float, float]:
    """The error of the final total at the default tolerance, and its time."""

    def solve() -> Any:
        return mk.project(problem.model, problem.initial, problem.until).total(problem.until)

    total, best = solve(), seconds(solve)
    truth = problem.total(problem.until)
    return float(np.abs(total - truth).sum() / np.sum(truth)), best


def quickest(scheme: Callable[[Problem, float], Any], problem: Problem, turns: int) -> Convergence:
    return min((convergence(scheme, problem, STEPS) for _ in range(turns)), key=lambda study: study.seconds.prod())


def main(picture: str | None = None) -> None:
    print(f"The error of the final total at a step of 1/{1 / STEPS[-1]:g}, with the observed order in brackets.\n")
    print(f"| Problem | {' | '.join(f'`{name}`' for name in schemes)} | `project` |\n|{'---|' * (len(schemes) + 2)}")
    results = {}
    for name, problem in problems.items():
        studies = [quickest(scheme, problem, 3 if picture and name in PICTURED else 1) for scheme in schemes.values()]
        results[name] = studies, ours(problem)
        cells = [f"{study.errors[-1]:.0e} ({study.order:.1f})" for study in studies]
        print(f"| `{name}` | {' | '.join(cells)} | {results[name][1][0]:.0e} |", flush=True)
    if picture:
        import matplotlib.pyplot as plt

        figure, panels = plt.subplots(1, 2, figsize=(10, 4.8), sharey=True, layout="constrained")
        for name, ax in zip(PICTURED, panels, strict=True):
            studies, (error, seconds) = results[name]
            ax.plot(seconds, max(error, 1e-16), "k*", markersize=11, label="project")
            work_precision(studies, ax).set_title(name)
            ax.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2)
        figure.savefig(picture, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:2])
