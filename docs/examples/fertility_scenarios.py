"""Four schedules of fertility under one life table, and the echo of five years of the highest."""

import matplotlib.pyplot as plt
import numpy as np

import mckendrick as mk

x = np.arange(1, 101)
survival = np.select([x <= 4, x <= 19, x <= 49], [0.95, 0.98, 0.99], 0.98)[:-1]


def scenario(early: float, late: float, delay: int = 0) -> mk.discrete.MatrixModel:
    age = x - delay
    fertility = early * ((age >= 20) & (age <= 30)) + late * ((age >= 31) & (age <= 40))
    return mk.discrete.leslie(fertility, survival, open_survival=0.8)


scenarios = {
    "high": scenario(0.2, 0.1),
    "middle": scenario(0.15, 0.1),
    "ten years later": scenario(0.15, 0.1, delay=10),
    "low": scenario(0.1, 0.05),
}
start = 1000 * mk.discrete.stable(scenarios["low"]).distribution
figure, (totals, births) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
for (name, matrix), style in zip(scenarios.items(), ("-", "--", "-.", ":"), strict=True):
    stable = mk.discrete.stable(matrix)
    print(f"{name:16} λ = {stable.multiplier:.8f}, R0 = {stable.R0:.4f}, generation {stable.generation_time:.1f} years")
    totals.plot(mk.discrete.project(matrix, start, 100).sum(1), style, label=name)

boom = mk.discrete.project([scenarios["high"]] * 5 + [scenarios["low"]] * 95, start, 100)[:, 0]
usual = mk.discrete.project(scenarios["low"], start, 100)[:, 0]
echo = 6 + (boom / usual)[6:].argmax()
print(f"A five-year boom returns in year {echo}, with {boom[echo] / usual[echo] - 1:.0%} more births than without it")
births.plot(boom, label="five high years, then low")
births.plot(usual, ":", color="C3", label="low")
totals.set(xlabel="Year", ylabel="Population", ylim=0)
births.set(xlabel="Year", ylabel="First class", ylim=0)
for ax in (totals, births):
    ax.legend(frameon=False)
figure.savefig("fertility_scenarios.png", dpi=110)
plt.close(figure)

high, middle, later, low = (mk.discrete.stable(matrix) for matrix in scenarios.values())
assert high.multiplier > middle.multiplier > later.multiplier > low.multiplier
assert 20 < echo < 35
