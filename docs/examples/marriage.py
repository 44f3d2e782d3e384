"""Single and married women, where the clock restarts at marriage. The rates are invented.

A wedding ends a stay among the single, so it is part of their exits. It starts a stay among the
married at duration 0, so it is also an entry of M. Only entries into "single" are true births.
"""

import numpy as np

import mckendrick as mk

ages, weddings = [0, 20, 25, 30, 35, 50, np.inf], np.array([0, 0.04, 0.12, 0.1, 0.03, 0])
deaths = np.array([0.0004, 0.0004, 0.0005, 0.0006, 0.001, 0.028])
model = mk.Model(
    mortality={"single": mk.Steps(ages, deaths + weddings), "married": mk.Steps([0, 25, np.inf], [0.001, 0.03])},
    fertility={
        ("single", "married"): mk.Steps(ages, weddings),
        ("single", "single"): mk.Steps([20, 40], [0.003]),
        ("married", "single"): mk.Steps([0, 5, 10, 20], [0.11, 0.045, 0.005]),
    },
    birth_states=["single"],
)

stable = mk.stable(model)
print(f"R0 is {stable.R0:.4f}, although the spectral radius of K is {stable.net_reproduction_rate:.4f}.")
print(f"Mothers are {stable.mean_age_of_mothers:.1f} years old on average.")
print(f"The type reproduction number of the married is {mk.type_reproduction(model, 'married'):.4f}.")
for state in model.states:
    factor = mk.replacement_factor(model, state, by="residence")
    print(f"Replacement needs {factor:.3f} times the fertility of the {state}.")
    assert abs(mk.stable(model.scale_fertility(factor, state)).R0 - 1) < 1e-9
