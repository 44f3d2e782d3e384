"""A mortality table that starts above age 0 can project only people who are never younger than that."""

import numpy as np

from .._model import Density, too_young
from .result import Projection

STRAY = 1e-13  # of a state's people, which rounding may put on the wrong side of an edge


def check_initial(density: Density, first_age: float) -> None:
    if first_age:
        younger, older = density.curve.totals(np.array([0.0, first_age, np.inf]))
        if (younger > STRAY * older).any():
            raise too_young(f"a projection of an initial population with people under {first_age:g}", first_age)


def check_later(future: Projection, first_ages: dict[float, float], end: float) -> None:
    """Refuse a solution in which anyone lived at an age without mortality. Each first age holds from its time."""
    times = [*first_ages, end]
    for begin, stop, age in zip(times[:-1], times[1:], first_ages.values(), strict=True):
        if not age or begin == stop:
            continue
        flows = future.flows([begin, stop], [0.0, age, np.inf])
        younger, older = flows.person_time[0]
        if np.any(younger > STRAY * older):
            who = "births" if flows.births.any() else "arrivals" if flows.arrivals[0, 0].any() else "people"
            if who != "births":
                who += f" under {age:g}"
            raise too_young(f"a projection with {who} between the times {begin:g} and {stop:g}", age)
