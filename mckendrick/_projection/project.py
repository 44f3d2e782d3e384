"""`project`: the population's whole future."""

from bisect import bisect_right
from functools import partial

import numpy as np

from .._errors import RTOL, InputError, check_accuracy, check_rtol
from .._model import (
    ByState,
    Counts,
    Density,
    DynamicModel,
    Inflow,
    Model,
    Schedule,
    Timeline,
    checked_span,
    inflows_by_period,
    initial_density,
    split,
)
from .._numerics.curves import FLOOR, inner_product
from .columns import Columns, fills_by_generations
from .coverage import check_initial, check_later
from .linear import solve_linear
from .periods import Period
from .result import Projection
from .stepping import INSTANT, Problem, solve_by_steps


def project(
    model: Model | Timeline[Model] | DynamicModel,
    initial: ByState,
    until: float,
    *,
    start: float | None = None,
    inflow: ByState | None = None,
    rtol: float = RTOL,
) -> Projection:
    """Solve the McKendrick equation from the population `initial` at time `start` up to the time `until`.

    Parameters
    ----------
    model
        The rates: constant, by period, or as functions of time and of the population's totals. If a mortality table
        starts above age 0, and anyone is younger than that or is born, `UndefinedError` is raised.
    initial
        A `Counts`, a density as `Steps` or a function of age, a dict of these by state, or a `Snapshot`.
    until
        The last time, and not a duration.
    start
        The time of `initial`. By default 0, or a timeline's first time.
    inflow
        Net arrivals per unit of age and time, of either sign: a rate, a function `f(t, a)`, `Counts` per
        unit of time, a dict of these by state, or a `Timeline` of them.
    rtol
        The relative error to aim at, in each state against its own size.

    Returns
    -------
    Projection
        Births, totals, counts, densities and flows at any time and age, with an estimated `error`.

    Examples
    --------
    >>> import mckendrick as mk
    >>> future = mk.project(mk.Model(0.02, 0.02), mk.Counts([0, 50], [100]), 30, inflow=mk.Counts([20, 30], [1]))
    >>> round(future.total(30), 6)
    130.0
    """
    check_rtol(rtol)
    if not isinstance(model, Model | Timeline | DynamicModel) or (isinstance(model, Timeline) and not model._of_models):
        raise InputError(f"model is {model!r:.80}; give a mckendrick.Model, a Timeline of models or a DynamicModel")
    begin, end = checked_span(model, initial, start, until)
    if isinstance(model, DynamicModel):
        future = _under_dynamic_model(model, initial, begin, end, inflow, rtol)
    else:
        future = _under_schedules(model, initial, begin, end, inflow, rtol)
    check_accuracy("project", future.error, rtol)
    return future


def _by_period(
    times: list[float], schedules: list[Schedule], inflow: ByState | None, end: float
) -> list[tuple[float, Schedule, Inflow | None]]:
    """The rates and the inflow from each time, since the start, at which either changes."""
    if inflow is None:
        return [(time - times[0], schedule, None) for time, schedule in zip(times, schedules, strict=True)]
    changes, inflows = inflows_by_period(inflow, times, schedules, end)
    return [
        (time - times[0], schedules[bisect_right(times, time) - 1], inflows[bisect_right(changes, time) - 1])
        for time in sorted({*times, *changes})
    ]


def _span(last_change: float, begin: float, end: float, density: Density) -> float:
    return end - begin + (INSTANT * max(density.curve.edges[-1], abs(end)) if end - begin == last_change else 0.0)


def _starts_slowly(schedule: Schedule, density: Density) -> bool:
    if schedule.n < 3 or (present := np.asarray(density.curve.coef.any((0, 1)))).all():
        return False
    return fills_by_generations(Columns.of_schedule(schedule).links(), present)


def _under_schedules(
    model: Model | Timeline[Model], initial: ByState, begin: float, end: float, inflow: ByState | None, rtol: float
) -> Projection:
    models = {begin: model if isinstance(model, Model) else model.at(begin)}
    if isinstance(model, Timeline):
        models |= {time: later for time, later in model.items() if begin < time <= end}
    schedules = [x._covered for x in models.values()]
    density, states = initial_density(schedules[0], initial), schedules[0].states
    check_initial(density, schedules[0].first_age)
    periods = _by_period(list(models), schedules, inflow, end)
    until = _span(periods[-1][0], begin, end, density)
    future = None
    if not any(x and x.varies for _, _, x in periods) and not _starts_slowly(schedules[0], density):
        densities = {arrivals: arrivals.density() for arrivals in {x for _, _, x in periods} if arrivals}
        steady = [Period(time, rates, densities[arrivals] if arrivals else None) for time, rates, arrivals in periods]
        quick = solve_linear(steady, density, until, rtol)
        if quick is not None:
            future = Projection(quick, states, begin, end, quick.error, rtol)
    if future is None:
        history, error = solve_by_steps(Problem.linear(begin, until, density, periods), rtol)
        future = Projection(history, states, begin, end, error, rtol)
    check_later(future, {time: x._covered.first_age for time, x in models.items()}, end)
    return future


def _under_dynamic_model(
    model: DynamicModel, initial: ByState, begin: float, end: float, inflow: ByState | None, rtol: float
) -> Projection:
    layout = model._layout(begin)
    frame = Model(0.0, max_age=model.max_age, states=layout.states.names or None)._schedule
    frame.breaks = np.unique(np.clip([0.0, *model._breaks, model.max_age], 0, model.max_age))
    floor = 1e-30 if model._several else FLOOR  # a weight may single out a thin tail
    density, weights = initial_density(frame, initial, floor), model._weight_curves(layout.states)[0]
    totals, first_age = inner_product(weights, density.curve), model._first_age
    check_initial(density, first_age)
    if any(isinstance(part, Counts) and part.edges[-1] == np.inf for _, _, part in split("initial", initial)):
        for _ in range(50):  # an open age group is spread by a life table that depends on the totals
            density, before = initial_density(model.at(begin, totals)._covered, initial), totals
            totals = inner_product(weights, density.curve)
            if np.allclose(totals, before, 1e-13, 0):
                break
    rates, periods = Columns.of_dynamic(model, layout, begin, totals), _by_period([begin], [frame], inflow, end)

    until, starts = _span(periods[-1][0], begin, end, density), [time for time, _, _ in periods]
    makers = [partial(rates.with_inflow, arrivals, model._breaks) for _, _, arrivals in periods]
    life = min(model.max_age, max(density.curve.edges[-1], *model._breaks, 0.0) + 10 * until)
    breaks = (model._time_breaks - begin).tolist()
    history, error = solve_by_steps(
        Problem(begin, until, layout.states, density, totals, starts, makers, breaks, life), rtol
    )
    history.several = model._several
    future = Projection(history, layout.states, begin, end, error, rtol)
    check_later(future, {begin: first_age}, end)
    return future
