"""At which ages does a change matter most for Japan's growth rate?"""

import numpy as np

import mckendrick as mk

model, _ = mk.examples.japan()
edges = np.arange(0, 51, 5)
plain, proportional = mk.sensitivity(model).by_group(edges), mk.elasticity(model).by_group(edges)

print("Change in the growth rate, per 100,000 a year")
print("ages    1 more daughter per 1,000   10% more births   1 more death per 1,000")
for g, age in enumerate(edges[:-1]):
    daughter, births, death = 100 * plain.fertility[g], 1e4 * proportional.fertility[g], 100 * plain.mortality[g]
    print(f"{age:2}-{age + 4:<2} {daughter:27.2f} {births:17.2f} {death:24.2f}")
print("In a shrinking population older mothers are more numerous, so their fertility counts for more.")

waves = mk.roots(model, 2)
print(f"Births echo every {waves.cycle_length:.1f} years; the echo halves in {np.log(2) / waves.damping_rate:.1f}.")

# The elasticities of fertility sum to one over the mean age of mothers.
assert abs(proportional.fertility.sum() * mk.stable(model).mean_age_of_mothers - 1) < 1e-9
assert (np.diff(plain.fertility) > 0).all()
