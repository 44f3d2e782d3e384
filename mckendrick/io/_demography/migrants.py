"""The ages and sexes of migrants of whom only the total is known."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._errors import InputError
from ..._model import SEXES, Counts, Model, Steps, initial_density
from ..._numerics import Array, floats
from ..._numerics.curves import Piecewise
from ...laws import RogersCastro

Shape: TypeAlias = Counts | Steps | Callable[..., object] | dict[str, object]

USUAL = RogersCastro(0.02, 0.1, 0.06, 0.1, 20, 0.4, 0.003)
OLDEST = 80.0  # of migrants by a function of age
USUAL_WORDS = (
    "migrants were given the ages of RogersCastro(0.02, 0.1, 0.06, 0.1, 20, 0.4, 0.003), in five-year groups up to 80"
)
MOST_LEAVING = 0.5  # of a cohort, in one period
RESERVE = 0.2  # of those who have left a cohort: so many must stay, since a solver's cohort differs a little from ours


def is_by_sex(shape: Shape | None) -> bool:
    return isinstance(shape, dict) or (isinstance(shape, Counts | Steps) and shape._values.ndim > 1)


def in_narrow_groups(edges: Array, shares: Array) -> tuple[Array, Array]:
    """The same shape, cut at every fifth birthday, so that a group's thinnest cohort does not limit many others."""
    cuts = np.union1d(edges, np.arange(5 * np.ceil(edges[0] / 5), edges[-1], 5))
    return cuts, Piecewise(edges, (shares / np.diff(edges)[:, None])[:, None]).totals(cuts)


def shares_by_age(shape: Shape | None, name: str, oldest: float = 100.0) -> tuple[Array, Array]:
    """Edges, and the share of each group and sex. A shape that names no sex is for each alike."""
    frame, parts = Model(0.0, max_age=OLDEST)._schedule, []
    given = shape if isinstance(shape, dict) else dict.fromkeys(SEXES, USUAL if shape is None else shape)
    if set(given) != set(SEXES):
        raise InputError(f"{name} has the keys {list(given)!r:.80}; give a shape for 'female' and one for 'male'")
    for k, part in enumerate(given[sex] for sex in SEXES):
        if not callable(part) and not isinstance(part, Counts):
            raise InputError(f"{name} is {part!r:.80}; give Counts, Steps or a function of age")
        if not isinstance(part, Counts | Steps):
            edges = np.arange(0.0, OLDEST + 1, 5)
            parts.append((edges, initial_density(frame, part, name=name).curve.totals(edges)[:, 0]))
            continue
        edges = np.minimum(part.edges, max(oldest, part.edges[-2] + 5))
        table = part._for_states(name, SEXES)._values
        if table.shape[1:] not in ((), (2,)) or not np.isfinite(table).all():
            raise InputError(f"{name} has shape {table.shape}; give finite numbers by age, or by age and sex")
        values = floats(name, table if table.ndim == 1 else table[:, k])
        parts.append((edges, values if isinstance(part, Counts) else values * np.diff(edges)))
    edges = np.union1d(parts[0][0], parts[1][0])
    shares = np.column_stack([np.diff(np.interp(edges, own, np.append(0, x.cumsum()))) for own, x in parts])
    if shares.min() < 0 or not shares.sum() > 0:
        raise InputError(f"{name} is {'negative at some age' if shares.min() < 0 else 'zero'}; give a shape of shares")
    return edges, shares / shares.sum()


class Period(NamedTuple):
    """Rates by single year of age and sex; the last age is open."""

    years: int
    mortality: Array
    fertility: Array  # by the newborn's sex
    migrants: float  # in the whole period


def _filled(shares: Array, limits: Array, total: float) -> Array:
    """`total` in proportion to `shares`, as far as the limits allow."""
    full = shares <= 0
    while not full.all():
        rest = total - limits[full & (shares > 0)].sum()
        taken = np.where(full, limits * (shares > 0), shares * (rest / shares[~full].sum()))
        if not (taken > limits).any():
            return taken
        full |= taken > limits
    return np.asarray(limits * (shares > 0))


def _aged(people: Array, period: Period, bearing: bool = True) -> Array:
    """People[..., age, sex] a year later."""
    mu = period.mortality
    survivors = people * np.exp(-(mu + np.vstack([mu[1:], mu[-1:]])) / 2)
    later = np.zeros_like(people)
    later[..., 1:, :] = survivors[..., :-1, :]
    later[..., -1, :] += survivors[..., -1, :]
    if bearing:
        later[..., 0, :] = (people + later)[..., 0] @ period.fertility / 2 * np.exp(-mu[0] / 2)
    return later


def within_means(people: Array, periods: list[Period], edges: Array, shares: Array) -> list[Array]:
    """Each period's migrants by group and sex. Emigrants whom a cohort cannot spare come from the other groups.

    An inflow takes fixed numbers, so a rough projection must tell who is there. It runs three times over, for migrants
    who move throughout the period, at both its ends and at its end, since each thins other cohorts.
    """
    ages = np.arange(len(people) + 1.0)
    covered = np.diff(np.clip(ages[:, None], edges[:-1], edges[1:]), axis=0)  # [age, group]
    spread, found = covered / np.diff(edges), []
    present, gone = np.array([people] * 3), np.zeros((3, *people.shape))
    for period in periods:
        migrants = period.migrants * shares
        if period.migrants < 0:
            staying, left = present, gone
            spare = (staying - RESERVE * left).min(0)
            for _ in range(period.years):
                staying, left = _aged(staying, period), _aged(left, period, bearing=False)
                spare = np.minimum(spare, (staying - RESERVE * left).min(0))
            thinnest = np.where(covered[..., None] > 0, spare[:, None], np.inf).min(0)
            limits = MOST_LEAVING * np.maximum(thinnest, 0.0) * covered.sum(0)[:, None].clip(1e-300)
            migrants = -_filled(shares, np.where(np.isfinite(limits), limits, 0.0), -period.migrants)
        found.append(migrants)
        timing = np.zeros((period.years + 1, 3))
        timing[:, 0], timing[0], timing[-1] = 1, (0.5, 0.5, 0), (0.5, 0.5, 1)
        timing[:, 0] /= period.years
        for year, weights in enumerate(timing):
            if year:
                present, gone = _aged(present, period), _aged(gone, period, bearing=False)
            moving = weights[:, None, None] * (spread @ migrants)
            present, gone = present + moving, gone + np.maximum(-moving, 0.0)
        present[2, : period.years] += (spread @ migrants)[:, 0] @ period.fertility / 2  # they count among the mothers
    return found
