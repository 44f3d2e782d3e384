"""The matched matrix: the exact flow of each class over one step, its people spread as in the stable population."""

from collections.abc import Callable

import numpy as np

from .._errors import UndefinedError
from .._model import Curve, Model, Schedule
from .._numerics import Array, Indices
from .._numerics.curves import integrate, mesh
from .._projection import solve_renewal
from .._stable import Shape, stable
from ._leslie import Blocks

FAINTEST = 1e-250  # a class with a smaller share of the stable population is spread evenly


def _lineage(schedule: Schedule, step: float) -> Callable[[Array], Array]:
    """R(s): a newborn and its descendants, by state, a time s later. It solves R = L + R∗Ψ."""
    L = schedule.survival
    first, last = schedule.fertile_ages
    if not first < min(step, last):
        return L

    def kernel(ages: Array) -> Array:
        return (schedule.exact_M(ages) @ L(ages)).mT

    def row(i: int) -> Callable[[Array], Array]:
        # As curves, the two carry their breaks and spare the solver its search.
        edges = mesh([schedule.breaks], 0.0, step)
        return solve_renewal(Curve(edges, kernel), Curve(edges, lambda ages: L(ages)[:, i]), step)

    rows = [row(i) for i in range(schedule.n)]
    return lambda times: np.stack([np.reshape(x(times), (len(times), -1)) for x in rows], 1)


def matched(model: Model, edges: Array) -> tuple[Blocks, Array]:
    """The blocks, and the stable counts that they keep."""
    schedule, result = model._schedule, stable(model)
    n, step, cells = schedule.n, float(edges[1]), schedule.Q.edges[np.isfinite(schedule.Q.edges)]
    shape = Shape(schedule, result.growth_rate, np.sum([x.right for x in result._modes("the matched matrix")], 0))
    if result._people(shape) == np.inf:
        raise UndefinedError(
            "the matched matrix is undefined: the oldest people die out no faster than births fall, "
            "so there are no stable counts to match"
        )
    low, high = np.minimum(edges[:-1], schedule.max_age), np.minimum(edges[1:], schedule.max_age)
    density = shape.up_to(float(edges[-1]))[0]
    within = density.totals(edges)
    present = within > FAINTEST * within.max()
    divisor = np.where(present, within, np.where(high > low, high - low, 1.0)[:, None])

    def carried(classes: Indices, spans: Array, births: bool) -> Array:
        """One member of each state of each class, carried over a span: where they are, or their rate of births."""

        def integrand(index: Indices, ages: Array) -> Array:
            x, span = classes[index], spans[index]
            spread = np.where(present[x], np.maximum(density(ages), 0.0), 1.0) / divisor[x]
            people = schedule.flow(ages + span, span, spread[:, None] * np.eye(n))
            return schedule.M.times(schedule.birth_entries(ages + span), people) if births else people

        first, last = schedule.fertile_ages if births else (0.0, schedule.max_age)
        start, stop = np.maximum(low[classes], first - spans), np.minimum(high[classes], last - spans)
        return integrate(integrand, start, np.maximum(stop, start), cells, cells, -spans, n * n).reshape(-1, n, n)

    everyone, lineage = np.arange(len(low)), _lineage(schedule, step)
    first, last = schedule.fertile_ages
    mothers = everyone[(high + step > first) & (low < last)]

    def offspring(index: Indices, times: Array) -> Array:
        return lineage(np.maximum(step - times, 0.0)) @ carried(mothers[index], times, True)

    fertility, zeros = np.zeros((len(low), n, n)), np.zeros(len(mothers))
    # The integrand kinks when a break in the rates crosses a class's edge, or the age of the step's newborn.
    early = schedule.breaks[schedule.breaks < step]
    cuts = mesh([step - early], 0.0, step)
    crossings = mesh([schedule.breaks, schedule.breaks - step], -step, schedule.last_edge)
    if len(mothers):
        fertility[mothers] = integrate(offspring, zeros, zeros + step, cuts, crossings, -low[mothers], n * n).reshape(
            -1, n, n
        )
    survival = carried(everyone, np.full(len(low), step), False)
    counts = shape.totals(np.append(edges[:-1], np.inf))
    return Blocks(np.maximum(fertility, 0.0), np.maximum(survival, 0.0)), counts
