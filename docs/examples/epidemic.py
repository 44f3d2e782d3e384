"""An epidemic by age of infection, checked against the final-size equation.

Age is the time since infection and births are new infections. With no mortality, and a `max_age`
beyond the end of the run, the total E is the share of people ever infected.
"""

import numpy as np
from scipy.optimize import brentq

import mckendrick as mk

R0, SEED, DAYS = 2.5, 1e-4, 150


def infections(t: float, a: np.ndarray, E: float) -> np.ndarray:
    infectiousness = R0 * a**2 * np.exp(-a / 1.5) / (2 * 1.5**3)  # a gamma density with a mean of 4.5 days
    return (1 - E) * infectiousness


instant = 1e-6  # the first cases have just been infected
model = mk.DynamicModel(0, infections, max_age=DAYS + 1)
outbreak = mk.project(model, mk.Counts([0, instant], [SEED]), until=DAYS, rtol=1e-9)

days = np.linspace(0, DAYS, 1501)
print(f"New infections peak on day {days[outbreak.births(days).argmax()]:.1f}.")
final = brentq(lambda z: 1 - z - (1 - SEED) * np.exp(-R0 * z), 0.5, 1, xtol=1e-15)
print(f"Ever infected: {outbreak.total(DAYS):.9f}. The final-size equation gives {final:.9f}.")
assert abs(outbreak.total(DAYS) - final) < 1e-9
