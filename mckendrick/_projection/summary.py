"""What statistical offices publish of a population: quantiles of age, dependency, and the components of change."""

from typing import TYPE_CHECKING

import numpy as np

from .._errors import interruptible
from .._model import States, men_among
from .._numerics import Array
from .._numerics.curves import Piecewise
from .flows import Flows
from .history import History

if TYPE_CHECKING:
    import pandas as pd


def _ages_below(density: Piecewise, shares: Array) -> Array:
    """The least ages below which these shares of all states lie, or NaN if there is nobody."""
    coef, widths = density.coef.sum(2), np.diff(density.edges)
    integral = coef / np.arange(1, coef.shape[1] + 1) * widths[:, None]
    people = np.maximum(integral.sum(1), 0.0)
    if not people.any():
        return np.full(len(shares), np.nan)
    ages = np.empty(len(shares))
    for k, share in enumerate(shares.tolist()):
        # A share near 1 is counted from the top, where the few who are older keep their digits.
        if share <= 0.5:
            short = share * people.sum() - people.cumsum()
        else:
            short = np.append(people[:0:-1].cumsum()[::-1], 0.0) - (1 - share) * people.sum()
        cell = int(np.argmax((short <= 1e-12 * min(share, 1 - share) * people.sum()) & (people > 0)))
        ages[k] = density.edges[cell] + widths[cell] * _place(integral[cell, ::-1].tolist(), people[cell] + short[cell])
    return ages


def _place(falling: list[float], wanted: float) -> float:
    """Where on [0, 1] x times the polynomial with these falling powers reaches a value, by bisection."""
    low, high = 0.0, 1.0
    for _ in range(56):
        middle, value = (low + high) / 2, 0.0
        for term in falling:
            value = (value + term) * middle
        low, high = (middle, high) if value < wanted else (low, middle)
    return high


@interruptible()
def quantiles(history: History, times: Array, shares: Array) -> Array:
    """For flat arrays of one length, with times since the start."""
    distinct, back = np.unique(times, return_inverse=True)
    ages = np.empty(len(times))
    for k, (population, _) in enumerate(history.replay(distinct)):
        ages[back == k] = _ages_below(population.density(), shares[back == k])
    return ages


def summary_table(times: Array, counts: Array, medians: Array, flows: Flows | None, states: States) -> "pd.DataFrame":
    """`counts` are by time, by the young, the working and the old, and by state."""
    import pandas as pd

    def by_period(name: str) -> Array:
        return np.append([] if flows is None else getattr(flows, name).reshape(len(times) - 1, -1).sum(1), np.nan)

    def ratio(part: Array, whole: Array) -> Array:
        return part / np.where(whole > 0, whole, np.nan)

    (young, working, old), men = counts.sum(2).T, men_among(states.names)
    columns = {"time": times, "total": counts.sum((1, 2))}
    if men is not None:
        columns |= {"female": counts[..., ~men].sum((1, 2)), "male": counts[..., men].sum((1, 2))}
    births, deaths, arrivals, lived = map(by_period, ("births", "deaths", "arrivals", "person_time"))
    columns |= {
        "births": births,
        "deaths": deaths,
        "net_migration": arrivals,
        "crude_birth_rate": ratio(births, lived),
        "crude_death_rate": ratio(deaths, lived),
        "net_migration_rate": ratio(arrivals, lived),
        "median_age": medians,
        "child_dependency": ratio(young, working),
        "old_age_dependency": ratio(old, working),
        "total_dependency": ratio(young + old, working),
    }
    return pd.DataFrame(columns)
