"""How many founders does a reintroduction need, if the risk that it fails is to be under 5%?

The rates are invented, for the females of a large bird that first breeds at four. Founders are released as fledglings.
"""

import matplotlib.pyplot as plt
import numpy as np

import mckendrick as mk

bird = mk.Model(mortality=mk.Steps([0, 1, 4, 30], [0.5, 0.15, 0.08]), fertility=mk.Steps([4, 30], [0.45]))
ever, soon = mk.chance.extinction(bird), mk.chance.extinction(bird, by=20)
needed = int(np.ceil(np.log(0.05) / np.log(ever)))
print(f"R0 is {mk.stable(bird).R0:.2f}. One founder's line dies out with chance {ever:.3f}, so release {needed}.")

# Simulated birds are a second witness.
years = np.arange(61)
runs = mk.chance.simulate(bird, mk.Counts([0, 1e-9], [needed]), years, runs=20_000, seed=1)
assert abs(np.mean(runs[:, 60] == 0) - mk.chance.extinction(bird, by=60) ** needed) < 0.005

figure, (risk, course) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
founders = np.arange(1, 21)
risk.plot(founders, 100 * ever**founders, "o-", markersize=4, label="Ever")
risk.plot(founders, 100 * soon**founders, "s--", markersize=4, label="Within 20 years")
risk.axhline(5, color="grey", linewidth=0.8)
risk.annotate(f"{needed} founders", (needed, 100 * ever**needed), (needed + 2, 20), arrowprops={"arrowstyle": "->"})
risk.set(xlabel="Female founders", ylabel="Risk of dying out, %", xticks=[1, 5, 10, 15, 20], ylim=(0, None))
risk.legend(frameon=False)
mk.plot.fan(years, runs, label=f"Females, from {needed} founders", ax=course)
figure.savefig("founders.png", dpi=110)
plt.close(figure)
