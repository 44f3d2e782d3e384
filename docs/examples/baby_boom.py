"""Five years of high fertility, and their echo a generation later."""

import numpy as np

import mckendrick as mk

model, _ = mk.examples.japan()
steady = model.scale_fertility(1 / mk.stable(model).R0)
timeline = mk.Timeline({0: steady, 10: steady.scale_fertility(1.5), 15: steady})
future = mk.project(timeline, mk.stable(steady).density, until=110)

years = np.arange(0.5, 110)
births = future.births(years) / future.births(0)
print(f"During the boom, births are {births[12]:.2f} times their old level.")
for name, (low, high) in {"first": (25, 55), "second": (55, 90)}.items():
    peak = low + births[low:high].argmax()
    print(f"The {name} echo peaks in year {years[peak]:.0f}, at {births[peak]:.3f} times.")
print(f"After 110 years the population is {future.total(110) - 1:.1%} larger.")

# No child of the boom bears within it, and the first echo comes about a generation later.
assert abs(births[12] - 1.5) < 1e-9
assert abs(years[25 + births[25:55].argmax()] - 12.5 - mk.stable(steady).mean_age_of_mothers) < 2
