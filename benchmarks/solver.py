"""The solver against tuned baselines, from raw arrays to the answer, at default accuracy.

Run: python benchmarks/solver.py
"""

import importlib.util

import baselines
import numpy as np
from populations import EDGES, Regions
from timing import Job, compare

import mckendrick as mk

YEARS = 300
HALF_YEARS = np.arange(YEARS) + 0.5


def jobs() -> dict[str, tuple[Job, Job]]:
    one, three, many = Regions(1), Regions(3), Regions(47)
    mu, m, density = (np.ascontiguousarray(one.tables[k][:, 0]) for k in (0, 1, 3))
    scales = np.random.default_rng(0).uniform([0.5, 1.6], [8, 5], (6000, 2))
    mus, ms = np.outer(scales[:, 0], mu), np.outer(scales[:, 1], m)

    def rate(regions: Regions) -> Job:
        return lambda: mk.stable(regions.table_model()).growth_rate

    def births(regions: Regions) -> Job:
        return lambda: mk.project(regions.table_model(), regions.table_initial(), YEARS).births(HALF_YEARS)

    table = {
        "λ0, one state, table": (lambda: baselines.closed_form_rate(mu, m), rate(one)),
        "λ0, 3 states, table": (lambda: baselines.expm_rate(three), rate(three)),
        "λ0, 47 states, table": (lambda: baselines.expm_rate(many), rate(many)),
        "λ0, 3 states, smooth": (
            lambda: baselines.ode_rate(three),
            lambda: mk.stable(three.smooth_model()).growth_rate,
        ),
        "300 years, one state": (
            lambda: baselines.extrapolated(lambda s: baselines.scalar_midpoint(mu, m, density, YEARS, s)),
            births(one),
        ),
        "300 years, 47 states": (
            lambda: baselines.extrapolated(lambda s: baselines.matrix_midpoint(many, YEARS, s)),
            births(many),
        ),
        "300 years, 3 states, smooth": (
            lambda: baselines.volterra_births(three, YEARS),
            lambda: mk.project(three.smooth_model(), three.density, YEARS).births(HALF_YEARS),
        ),
        "6,000 models": (
            lambda: baselines.closed_form_rates(mus, ms),
            lambda: mk.stable_batch(EDGES, mus, ms).growth_rate,
        ),
    }
    if importlib.util.find_spec("voles") is None:
        print("voles is not installed, so its job is left out; pip install '.[bench]'")
        del table["300 years, 3 states, smooth"]
    return table


def main() -> None:
    print(f"{'':30}{'baseline':>13}{'mckendrick':>14}{'ratio':>9}{'difference':>20}")
    for name, (baseline, ours) in jobs().items():
        print(f"{name:30}{compare(baseline, ours)!s:47}{np.abs(ours() / baseline() - 1).max():9.0e}")


if __name__ == "__main__":
    main()
