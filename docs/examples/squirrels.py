"""Grey squirrels from a young and from an old start: one long-run structure, but not one size."""

import matplotlib.pyplot as plt
import numpy as np

import mckendrick as mk

squirrels = mk.examples.squirrels()
stable = mk.discrete.stable(squirrels)
print(f"λ = {stable.multiplier:.6f} a year, R0 = {stable.R0:.6f}, damping ratio {stable.damping_ratio:.3f}")
print("Stable shares:", stable.distribution.round(3))

figure, (totals, shares) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for name, age, style in (("100 young", 0, "-"), ("100 old", 6, "--")):
    start = 100.0 * (np.arange(7) == age)
    path = mk.discrete.project(squirrels, start, 20)
    equivalent = mk.discrete.modes(squirrels, start).coefficients[0].real
    print(f"{name}: {path[-1].sum():.1f} after 20 years, as from {equivalent:.1f} in the stable shares")
    assert abs(path[-1].sum() / (equivalent * stable.multiplier**20) - 1) < 1e-3
    totals.plot(path.sum(1), style, label=name)
    shares.plot(path[:, 0] / path.sum(1), style, label=name)
shares.axhline(stable.distribution[0], color="grey", linewidth=0.8, label="stable")
totals.set(xlabel="Year", ylabel="Females", ylim=0, xticks=range(0, 21, 5))
shares.set(xlabel="Year", ylabel="Share in the first class", xticks=range(0, 21, 5))
shares.legend(frameon=False)
figure.savefig("squirrels.png", dpi=110)
plt.close(figure)
