"""Matrix models: the time of `discrete.stable` against general eigensolvers, and the error of each discretization."""

import tracemalloc
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import timing
from scipy.sparse.linalg import eigs

import mckendrick as mk
from mckendrick import discrete


def regions(n: int) -> discrete.MatrixModel:
    """111 single years of a human-like life, in n regions that exchange migrants with all the others."""
    age, place = np.arange(111.0)[:, None], np.linspace(0, 1, n)
    survival = np.exp(-(0.005 * np.exp(-1.2 * age) + 0.0002 + 1e-5 * np.exp(0.105 * age)) * (0.9 + 0.2 * place))
    x = np.clip((age - 15) / 35, 0, 1)
    fertility = 1.3 * x**2 * (1 - x) ** 3 * (0.8 + 0.4 * place)
    nearness = 1 / (1 + n * np.abs(place[:, None] - place))
    leaving = 0.02 + 0.08 * np.exp(-(((age[..., None] - 24) / 6) ** 2))
    blocks = ((1 - leaving) * np.eye(n) + leaving * nearness / nearness.sum(0)) * survival[:, None]
    return discrete.leslie(fertility, blocks[:-1], open_survival=blocks[-1])


def ours(m: Any) -> float:
    result = discrete.stable(m)
    return (result.multiplier, result.distribution, result.reproductive_value)[0]


def race(title: str, runners: dict[str, Callable[[], float]], rounds: int) -> None:
    """The best of many turns each. The first runner is the one that the others are measured against."""
    answers = {name: runner() for name, runner in runners.items()}
    turns = [[timing.seconds(runner, 0.02) for runner in runners.values()] for _ in range(rounds)]
    best = dict(zip(runners, np.min(turns, 0), strict=True))
    print(f"\n| {title} | Time (ms) | Ratio | λ |\n|---|---|---|---|")
    for name, seconds in best.items():
        print(f"| {name} | {1e3 * seconds:.3g} | {seconds / next(iter(best.values())):.1f} | {answers[name]:.13f} |")


def one_region() -> None:
    m = regions(1)
    A = np.array(m.A)
    runners = {
        "`discrete.stable`: λ and both vectors": lambda: ours(m),
        "the same from a bare array, with its checks": lambda: ours(A),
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
        "`discrete.stable`: λ and both vectors": lambda: ours(m),
        "`scipy.sparse.linalg.eigs`: right vector only": lambda: eigs(A, 1, which="LR", v0=start)[0][0].real,
    }
    race("47 regions × 111 classes", runners, 3)
    tracemalloc.start()
    ours(regions(47))
    print(f"\nBuilding and solving it allocates at most {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB.")
    tracemalloc.stop()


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
