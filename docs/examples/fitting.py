"""Fitting the contact rate and the recovery rate of an outbreak to daily counts of cases.

The counts are drawn from the model itself, so the right answer is known. Time and age are in days.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import least_squares

import mckendrick as mk

GROUPS = 365 * np.array([0, 15, np.inf])
CONTACTS = np.array([[1.5, 0.5], [0.125, 0.7]])
FIRST = {"S": mk.Counts(365 * np.array([0, 15, 70]), [2000, 8000]), "I": mk.Counts([2000, 4000], [5])}
DAYS, TRUTH = np.arange(71), np.array([0.4, 0.25])


def cases(parameters: np.ndarray) -> np.ndarray:
    """By day, in children and in adults."""
    contact, recovery = parameters
    force = mk.Mixing(GROUPS, contact * CONTACTS, "I", per_capita=True)
    model = mk.DynamicModel(1 / 25_000, 0, {("S", "I"): force, ("I", "R"): recovery}, max_age=np.inf)
    return mk.project(model, FIRST, until=DAYS[-1]).flows(DAYS, GROUPS).moves[:, :, 1, 0]


def residuals(parameters: np.ndarray) -> np.ndarray:
    """Square roots give Poisson counts a variance near 1."""
    return 2 * (np.sqrt(cases(parameters) + 0.125) - np.sqrt(counts + 0.375)).ravel()


counts = np.random.default_rng(1).poisson(cases(TRUTH))
fit = least_squares(residuals, [0.3, 0.1], bounds=(0, np.inf), diff_step=1e-6)
errors = np.sqrt(np.linalg.inv(fit.jac.T @ fit.jac).diagonal())
for name, value, error, truth in zip(("contact", "recovery"), fit.x, errors, TRUTH, strict=True):
    print(f"{name}: {value:.4f} ± {error:.4f}, drawn with {truth}")
assert (np.abs(fit.x - TRUTH) < 3 * errors).all()

figure, ax = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
for name, observed, fitted, marker in zip(("Children", "Adults"), counts.T, cases(fit.x).T, "o^", strict=True):
    (line,) = ax.plot(DAYS[1:], fitted)
    ax.plot(DAYS[1:], observed, marker, color=line.get_color(), markersize=3.5, label=name)
ax.set(xlabel="Day", ylabel="New cases", xlim=(0, 70), ylim=0)
ax.legend(frameon=False)
figure.savefig("fitting.png", dpi=110)
plt.close(figure)
