"""Chance: simulated individuals against vectorised NumPy, and the solved quantities against `stable`.

Run: python benchmarks/chance.py
"""

import numpy as np
from populations import Array
from timing import compare, megabytes, seconds

import mckendrick as mk

EDGES = np.arange(111.0)
MORTALITY = 2e-4 + 2e-5 * np.exp(0.1 * EDGES[:-1])
FERTILITY = 0.08 * np.exp(-(((EDGES[:-1] - 29) / 8) ** 2)) * (abs(EDGES[:-1] - 32) < 18)
TIMES, FOUNDERS = np.arange(0, 201.0, 10), 200_000


def model(states: int = 1) -> mk.Model:
    rates = mk.Steps(EDGES, MORTALITY), mk.Steps(EDGES, FERTILITY)
    return mk.Model(*rates) if states == 1 else mk.Model(*rates, 0.02 / states, states=list(range(states)))


def ours(founders: int = FOUNDERS, runs: int = 1) -> Array:
    return mk.chance.simulate(model(), mk.Counts([0, 50], [founders]), TIMES, runs=runs, seed=1, threads=1)


def by_generations(founders: int = FOUNDERS, runs: int = 1) -> Array:
    """A generation at a time: draw each age at death, then the number of children, then their mothers' ages."""
    rng, hazard, borne = np.random.default_rng(1), np.append(0, MORTALITY.cumsum()), np.append(0, FERTILITY.cumsum())
    ages, run = rng.uniform(0, 50, founders * runs), np.repeat(np.arange(runs), founders)
    born, changes = -ages, np.zeros(runs * (len(TIMES) + 1))
    while len(born):
        deaths = np.interp(np.interp(ages, EDGES, hazard) + rng.standard_exponential(len(born)), hazard, EDGES)
        for times, sign in ((born, 1), (born + deaths, -1)):
            changes += sign * np.bincount(run * (len(TIMES) + 1) + np.searchsorted(TIMES, times), None, len(changes))
        first = np.interp(ages, EDGES, borne)
        expected = np.interp(np.minimum(deaths, TIMES[-1] - born), EDGES, borne) - first
        mothers = np.repeat(np.arange(len(born)), rng.poisson(expected))
        born = born[mothers] + np.interp(first[mothers] + rng.random(len(mothers)) * expected[mothers], borne, EDGES)
        ages, run = np.zeros(len(born)), run[mothers]
    return changes.reshape(runs, -1).cumsum(1)[:, :-1]


def main() -> None:
    flows = mk.project(model(), mk.Counts([0, 50], [FOUNDERS]), TIMES[-1]).flows(TIMES[[0, -1]])
    events = flows.births.sum() + flows.deaths.sum()
    assert np.allclose(ours(), by_generations(), 0.03)
    for founders, runs in ((FOUNDERS, 1), (10, FOUNDERS // 10)):
        jobs = [lambda job=job, size=(founders, runs): job(*size) for job in (by_generations, ours)]
        ratio, memory = compare(*jobs), " and ".join(f"{megabytes(job):.0f}" for job in jobs)
        print(f"{runs} runs of {founders}: {ratio}; {events / ratio.second / 1e6:.0f} million events/s; {memory} MB")
    jobs = {
        "stable": lambda x: mk.stable(x).R0,
        "lifespan": mk.chance.lifespan,
        "offspring": mk.chance.offspring,
        "extinction": mk.chance.extinction,
        "extinction by 200": lambda x: mk.chance.extinction(x, 200),
        "growth_rate": lambda x: mk.chance.growth_rate([x, x.scale_fertility(0.8)], seed=1),
    }
    for name, job in jobs.items():
        counts = (1, 3) if name == "growth_rate" else (1, 3, 47)
        job(model(3)), job(model())
        print(f"{name:20}", *(f"{1e3 * seconds(lambda n=n, job=job: job(model(n)), 0.5):10.2f} ms" for n in counts))


if __name__ == "__main__":
    main()
