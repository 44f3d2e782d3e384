"""Parity progression, where the clock is the time since the last birth. The rates are invented.

Each birth ends the mother's stay at her parity and starts one at the next. If the child is a girl,
it also starts a stay at parity 0, and only those entries are true births.
"""

import numpy as np

import mckendrick as mk

GIRLS = 1 / 2.05
first, later = [0, 18, 25, 35, 45, np.inf], [0, 1, 5, 12, np.inf]
births = [
    mk.Steps(first, [0, 0.03, 0.11, 0.04, 0]),
    mk.Steps(later, [0, 0.25, 0.06, 0]),
    mk.Steps(later, [0, 0.06, 0.02, 0]),
    mk.Steps(later, [0, 0.04, 0.01, 0]),
]

mortality, fertility = {}, {}
for parity, rate in enumerate(births):
    deaths = np.where(np.isinf(rate.edges[1:]), 0.025, 0.0006)
    mortality[parity] = mk.Steps(rate.edges, deaths + rate.values)
    fertility[parity, 0] = mk.Steps(rate.edges, GIRLS * rate.values)
    if parity + 1 < len(births):  # nobody is followed past her fourth child
        fertility[parity, parity + 1] = rate
model = mk.Model(mortality, fertility, birth_states=[0])

stable = mk.stable(model)
ratios = stable.K[0] / GIRLS
print("Parity progression ratios:", ratios.round(4))
print(f"R0 is {stable.R0:.6f}; from the ratios it is {GIRLS * ratios.cumprod().sum():.6f}.")
print(f"The spectral radius of K, {stable.net_reproduction_rate:.6f}, is not R0.")
print(f"The population changes by {stable.growth_rate:.2%} a year.")

assert abs(stable.R0 - GIRLS * ratios.cumprod().sum()) < 1e-10
