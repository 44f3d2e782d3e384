"""Measles with contacts by age, school terms and vaccination: R0, incidence and the age at infection.

The rates are invented, but of the usual size. Time and age are in years.
"""

import matplotlib.pyplot as plt
import numpy as np

import mckendrick as mk

GROUPS = np.array([0, 5, 15, 40, np.inf])
CONTACTS = np.array([[60, 70, 130, 40], [35, 950, 170, 60], [25, 80, 330, 120], [5, 20, 90, 170]])  # a year
HOLIDAYS = np.array([0, 6, 100, 115, 200, 251, 356, 365]) / 365  # each one's first and last day
BIRTHS = 15_000


def school_terms(t: float) -> float:
    return 1.06 if np.searchsorted(HOLIDAYS, t % 1, "right") % 2 == 0 else 0.79


def measles(coverage: float, seasonal: bool = False) -> mk.DynamicModel:
    """That share of newborns is vaccinated. The infected are latent for 8 days, and then infectious for 5."""
    force = mk.Mixing(GROUPS, CONTACTS, "I", per_capita=True, season=school_terms if seasonal else None)
    return mk.DynamicModel(
        mortality=mk.Steps([0, 60, np.inf], [0.002, 0.06]),
        fertility=0,
        transitions={("S", "E"): force, ("E", "I"): 365 / 8, ("I", "R"): 365 / 5},
        max_age=np.inf,
        recruitment={"S": BIRTHS * (1 - coverage), "R": BIRTHS * coverage},
    )


unexposed = mk.equilibrium(measles(0), guess=1e6, without=["E", "I"])
R0 = mk.invasion(measles(0), ["E", "I"], unexposed).R0
with_terms = mk.invasion(measles(0, seasonal=True), ["E", "I"], unexposed, period=1, rtol=1e-6).R0
print(f"R0 is {R0:.4f}, or {with_terms:.4f} with school terms; elimination needs a coverage of {1 - 1 / R0:.1%}")

figure, (by_age, by_week) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
edges, weeks = np.arange(0, 100.25, 0.25), np.linspace(0, 8, 8 * 52 + 1)
for coverage, style in ((0.0, "-"), (0.7, "--")):
    endemic = mk.equilibrium(measles(coverage), guess=1e6)
    cases = endemic.counts(edges)[:, 1] * 365 / 8  # those who fall ill in a year
    mean_age = cases @ (edges[:-1] + 0.125) / cases.sum()
    print(f"coverage {coverage:.0%}: {cases.sum():,.0f} cases a year, at a mean age of {mean_age:.1f}")
    assert 0.75 < cases.sum() / (BIRTHS * (1 - coverage)) < 1  # most of the unvaccinated catch it
    by_age.plot(edges[:-1] + 0.125, cases / 0.25, style, label=f"{coverage:.0%} vaccinated")

    future = mk.project(measles(coverage, seasonal=True), endemic, until=8, rtol=1e-6)
    by_week.plot(weeks[1:], future.flows(weeks).moves[:, 0, 2, 1], style)
by_age.set(xlabel="Age", ylabel="Cases a year, per year of age", xlim=(0, 40), ylim=0, title="In equilibrium")
by_week.set(xlabel="Year", ylabel="Cases a week", xlim=(0, 8), ylim=0, title="With school terms")
by_age.legend(frameon=False)
figure.savefig("measles.png", dpi=110)
plt.close(figure)
