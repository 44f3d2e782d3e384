"""Draw the gallery's picture of each function in `mckendrick.plot`, and the README's, into the present folder."""

from collections.abc import Callable

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

import mckendrick as mk

japan, women = mk.examples.japan()
regions, people = mk.examples.urban_rural()
ages, years = np.arange(100), np.arange(1970, 2020)
schemes = mk.verify.schemes.upwind, mk.verify.schemes.trapezoidal
studies = [mk.verify.convergence(x, "smooth", 0.5 ** np.arange(2, 11)) for x in schemes]
runs = mk.chance.simulate(mk.Model(0.1, 0.12), mk.Counts([0, 5], [20]), range(40), runs=1000, seed=1)


def consumer(capacity: float) -> mk.DynamicModel:
    def resource(t: float, E: float, y: np.ndarray) -> np.ndarray:
        return y * (1 - y / capacity) - E * y / (1 + y)

    return mk.DynamicModel(0.5, lambda t, a, E, y: y[0] / (1 + y[0]), max_age=np.inf, environment=resource)


PLOTS: dict[str, Callable[[Axes], object]] = {
    "pyramid": lambda ax: mk.plot.pyramid(regions, people, ax=ax),
    "survival": lambda ax: mk.plot.survival(regions, ax=ax),
    "net_maternity": lambda ax: mk.plot.net_maternity(regions, ax=ax),
    "sensitivity": lambda ax: mk.plot.sensitivity(regions, ax=ax),
    "trajectory": lambda ax: mk.plot.trajectory(japan, women, ax=ax),
    "lexis": lambda ax: mk.plot.lexis(japan, women, ax=ax),
    "surface": lambda ax: mk.plot.surface(ages, years, np.exp(0.09 * ages[:, None] - 0.02 * years + 30.5), ax=ax),
    "roots": lambda ax: mk.plot.roots(japan, 3, ax=ax),
    "branch": lambda ax: mk.plot.branch(mk.branch(consumer, 4, 0.5, 1, environment=[1]), ax=ax),
    "fan": lambda ax: mk.plot.fan(range(40), runs, label="Animals", ax=ax),
    "convergence": lambda ax: mk.plot.convergence(studies, ax=ax),
    "work_precision": lambda ax: mk.plot.work_precision(studies, ax=ax),
}
assert set(PLOTS) == set(mk.plot.__all__)

figure, panels = plt.subplots(4, 3, figsize=(16, 15), layout="constrained")
for (name, draw), ax in zip(PLOTS.items(), panels.flat, strict=True):
    draw(ax)
    ax.set_title(f"plot.{name}", loc="left", fontweight="bold")
figure.savefig("plots.png", dpi=75)
plt.close(figure)

figure, (nation, epidemic) = plt.subplots(1, 2, figsize=(10, 3.3), layout="constrained")
rates, people, migration = mk.examples.nation()
mk.plot.pyramid(mk.project(rates, people, until=2100, inflow=migration), 2050, ax=nation)
nation.set_title("An invented nation in 2050", loc="left")
force = mk.Mixing([0, 15, 80], contacts=[[150, 50], [12, 90]], infectious="I", per_capita=True)
flu = mk.DynamicModel(1 / 80, 0, {("S", "I"): force, ("I", "R"): 73}, max_age=80)
outbreak = mk.project(flu, {"S": mk.Counts([0, 75], [1e6]), "I": mk.Counts([5, 10], [10])}, until=0.5)
days = np.arange(183)
cases = outbreak.flows(days / 365, [0, 15, 80]).moves[..., 1, 0]
for group, style, label in zip(cases.T, ("-", "--"), ("Children", "Adults"), strict=True):
    epidemic.plot(days[1:], group, style, label=label)
epidemic.set(xlabel="Day", ylabel="New cases a day", xlim=(0, 182), ylim=0)
epidemic.set_title("An epidemic with contacts by age", loc="left")
epidemic.legend(frameon=False)
epidemic.spines[["top", "right"]].set_visible(False)
figure.savefig("readme.png", dpi=110)
plt.close(figure)
