"""Matrix models: the time of `discrete.stable` against general eigensolvers, and the error of each discretization."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from populations import Regions
from scipy.sparse.linalg import eigs
from timing import best, megabytes

import mckendrick as mk
from mckendrick import discrete


def regions(n: int) -> discrete.MatrixModel:
    """111 single years of a human-like life, in n regions that exchange migrants with all the others."""
    population, ages = Regions(n), np.arange(111.0)
    moves = population.transitions(ages)
    blocks = (moves + (1 - moves.sum(1))[:, None] * np.eye(n)) * np.exp(-population.mortality(ages))[:, None]
    return discrete.leslie(population.fertility(ages), blocks[:-1], open_survival=blocks[-1])


def ours(m: Any) -> float:
    result = discrete.stable(m)
    return (result.multiplier, result.distribution, result.reproductive_value)[0]


def race(title: str, runners: dict[str, Callable[[], float]], rounds: int) -> None:
    """The best of many turns each. The first runner is the one that the others are measured against."""
    answers = {name: runner() for name, runner in runners.items()}
    times = dict(zip(runners, best(list(runners.values()), rounds, 0.02), strict=True))
    print(f"\n| {title} | Time (ms) | Ratio | λ |\n|---|---|---|---|")
    for name, seconds in times.items():
        print(f"| {name} | {1e3 * seconds:.3g} | {seconds / next(iter(times.values())):.1f} | {answers[name]:.13f} |")


def one_region() -> None:
    m = regions(1)
    A = np.array(m.A)
    runners = {
        "`discrete.stable`: λ and both vectors": lambda: ours(A),
        "`numpy.linalg.eig`: right vectors only": lambda: np.linalg.eig(A)[0].real.max(),
    }
    try:
        from matpopmod import MPM
    except ImportError:
        print("matpopmod is not installed, so it is left out.")
    else:

        def peer() -> float:
            with warnings.catch_warnings(action="ignore"):
                model = MPM(A=A)
                return float((model.lmbd, model.w, model.v)[0])

        runners["`matpopmod`: λ and both vectors"] = peer
    race("111 classes", runners, 20)


def many_regions() -> None:
    m = regions(47)
    A, start = m.A, np.ones(m.size)
    runners = {
        "`discrete.stable`: λ and both vectors": lambda: ours(A),
        "`scipy.sparse.linalg.eigs`: right vector only": lambda: eigs(A, 1, which="LR", v0=start)[0][0].real,
    }
    race("47 regions × 111 classes", runners, 3)
    print(f"\nBuilding and solving it allocates at most {megabytes(lambda: ours(regions(47))):.0f} MB.")


def discretizations() -> None:
    model, steps = mk.examples.japan()[0], (5, 1, 0.5, 0.25)
    truth = mk.stable(model).growth_rate
    print(f"\n| Error in λ0 for `japan` | {' | '.join(f'Step {h:g}' for h in steps)} | Order |\n|{'---|' * 6}")
    for method in ("point", "averaged", "rogers", "matched"):
        matrices = [discrete.from_model(model, h, method=method) for h in steps]
        errors = [abs(discrete.stable(m).growth_rate - truth) for m in matrices]
        order = "exact" if max(errors) < 1e-13 else f"{np.log2(errors[-2] / errors[-1]):.2f}"
        print(f"| `{method}` | {' | '.join(f'{x:.1e}' for x in errors)} | {order} |")


def main() -> None:
    one_region()
    many_regions()
    discretizations()


if __name__ == "__main__":
    main()
