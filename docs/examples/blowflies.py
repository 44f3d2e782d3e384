"""Nicholson's blowflies: an equilibrium that gives way to cycles as fertility rises.

Age is in units of the time to maturity. Adults bear fewer young the more of them there are.
"""

import numpy as np

import mckendrick as mk

MORTALITY = 0.9


def blowflies(fertility: float) -> mk.DynamicModel:
    def births(t: float, a: np.ndarray, E: np.ndarray) -> np.ndarray:
        return fertility * np.exp(MORTALITY - E[0]) * (a >= 1)

    adults = mk.Steps([1, np.inf], [1])
    return mk.DynamicModel(MORTALITY, births, max_age=20, weights=[adults], breaks=[1])


for fertility in (8, 60):
    model = blowflies(fertility)
    balance = mk.equilibrium(model, guess=[2])
    future = mk.project(model, mk.Counts([1, 2], [1]), until=25, rtol=1e-6)
    adults = future.counts(np.linspace(20, 25, 51), [1, np.inf])
    print(
        f"fertility {fertility}: {balance.E[0]:.3f} adults in equilibrium, leading root {balance.leading_root:.3f}, "
        f"{'stable' if balance.is_stable else 'unstable'}; in the end, from {adults.min():.2f} to {adults.max():.2f}"
    )
    assert abs(balance.E[0] - np.log(fertility / MORTALITY)) < 1e-6  # as if there were no last age
    assert balance.is_stable == (fertility == 8) == (np.ptp(adults) < 0.1)
