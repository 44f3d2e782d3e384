"""The share of one core's arithmetic peak that the two main kernels reach.

Run: python benchmarks/peak.py
"""

import numba
import numpy as np
from populations import FIRST, LAST, Array, Regions
from timing import seconds

import mckendrick as mk
from mckendrick._numerics.cohorts import tabulation

REPEATS, CHAIN = 2000, 12


@numba.njit(fastmath={"contract"})
def multiply_adds(x: Array, y: Array, z: Array, a: float, b: float) -> None:
    """Independent chains of fused multiply-adds on numbers that stay in the nearest cache."""
    for _ in range(REPEATS):
        for i in range(len(x)):
            u, v, w = x[i], y[i], z[i]
            for _ in range(CHAIN):
                u, v, w = u * a + b, v * a + b, w * a + b
            x[i], y[i], z[i] = u, v, w


def taylor_terms(n: int) -> float:
    """Flops a second in the Taylor series of L up to the last fertile age: one matrix product for each term."""
    schedule, ages = Regions(n).table_model()._schedule, np.array([0.0, LAST])
    series = tabulation.tabulate(schedule.Q, tabulation.identity(schedule.Q), np.eye(n), ages).curve.flat
    flops = 2 * n**3 * series[:, 1:].any(2).sum()
    return flops / seconds(lambda: tabulation.tabulate(schedule.Q, schedule.M, np.eye(n), ages), 1.0)


def steps(n: int, years: int) -> float:
    """Flops a second in the lattice's time steps, from the extra time that a longer horizon takes."""
    regions = Regions(n)
    model, initial = regions.table_model(), regions.table_initial()
    order = mk.project(model, initial, years)._solution.birth_curve.coef.shape[1]
    short, long = (seconds(lambda t=t: mk.project(model, initial, t), 1.0) for t in (years, 2 * years))
    return 2 * (order * n) ** 2 * (LAST - FIRST) * years / (long - short)


def main() -> None:
    arrays = np.ones((3, 512))
    multiply_adds(*arrays, 0.5, 0.5)
    peak = 2 * CHAIN * REPEATS * arrays.size / seconds(lambda: multiply_adds(*arrays, 0.5, 0.5), 1.0)
    print(f"{'one core, fused multiply-adds':36}{peak / 1e9:7.1f} Gflop/s")
    mk.stable(Regions(3).table_model())
    for name, rate in {
        "tabulating L, 3 states": taylor_terms(3),
        "tabulating L, 47 states": taylor_terms(47),
        "lattice steps, one state": steps(1, 3000),
        "lattice steps, 47 states": steps(47, 1000),
    }.items():
        print(f"{name:36}{rate / 1e9:7.1f} Gflop/s {rate / peak:5.0%}")


if __name__ == "__main__":
    main()
