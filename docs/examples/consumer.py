"""A consumer on a resource: with richer food it first persists, and then begins to cycle.

The consumer matures at age 1, and only adults eat and breed. The resource grows logistically to its capacity.
"""

import matplotlib.pyplot as plt
import numpy as np

import mckendrick as mk


def consumer(capacity: float) -> mk.DynamicModel:
    def births(t: float, a: np.ndarray, E: float, y: np.ndarray) -> np.ndarray:
        return 1.5 * y[0] / (1 + y[0]) * (a >= 1)

    def resource(t: float, E: float, y: np.ndarray) -> np.ndarray:
        return y * (1 - y / capacity) - E * y / (1 + y)

    adults = mk.Steps([1, np.inf], [1])
    return mk.DynamicModel(0.4, births, max_age=np.inf, breaks=[1], weights=adults, environment=resource)


found = mk.branch(consumer, 3, 0.3, guess=1, environment=[1])
print(found)

# In equilibrium each newborn has one offspring, and that fixes the resource. With less, the consumer starves.
intake = 0.4 * np.exp(0.4) / 1.5
assert abs(dict(found.events)["transcritical"] - intake / (1 - intake)) < 1e-8

figure, (diagram, course) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
mk.plot.branch(found, ax=diagram).set(xlabel="Capacity of the resource", ylabel="Adults")
times = np.linspace(0, 100, 500)
for capacity, style in ((1.3, "-"), (2.5, "--")):
    future = mk.project(consumer(capacity), mk.Counts([0, 2], [1]), 100, environment=[1], rtol=1e-6)
    course.plot(times, future.E(times), style, label=f"Capacity {capacity}")
course.set(xlabel="Time", ylabel="Adults", xlim=(0, 100), ylim=(0, 2.3))
course.legend(frameon=False, ncols=2, loc="upper center")
figure.savefig("consumer.png", dpi=110)
plt.close(figure)
