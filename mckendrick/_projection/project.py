"""`project`: the population's whole future."""

from bisect import bisect_right
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .._errors import RTOL, InputError, check_accuracy, check_rtol
from .._model import (
    ByState,
    Density,
    DynamicModel,
    Inflow,
    Model,
    Schedule,
    Standing,
    Timeline,
    checked_span,
    checked_variables,
    inflows_by_period,
    initial_density,
    models_between,
)
from .._numerics import Array
from .columns import Columns, fills_by_generations
from .coverage import check_initial, check_later
from .linear import solve_linear
from .periods import Period
from .result import Projection
from .stepping import INSTANT, Problem, solve_by_steps


def project(
    model: Model | Timeline[Model] | DynamicModel,
    initial: ByState | Standing,
    until: float,
    *,
    start: float | None = None,
    inflow: ByState | None = None,
    environment: ArrayLike | None = None,
    rtol: float = RTOL,
) -> Projection:
    """Solve the McKendrick equation from the population `initial` at time `start` up to the time `until`.

    Parameters
    ----------
    model
        The rates: constant, by period, or as functions of time and of the population's totals. If a mortality table
        starts above age 0, and anyone is younger than that or is born, `UndefinedError` is raised.
    initial
        A `Counts`, a density as `Steps` or a function of age, a dict of these by state, a `Snapshot` or an
        `Equilibrium`.
    until
        The last time, and not a duration.
    start
        The time of `initial`. By default 0, or a timeline's first time.
    inflow
        Net arrivals per unit of age and time, of either sign: a rate, a function `f(t, a)`, `Counts` per
        unit of time, a dict of these by state, or a `Timeline` of them.
    environment
        The first y, for a `DynamicModel` with an environment. By default, that of an `Equilibrium`.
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
    if isinstance(initial, Standing):
        if environment is None and isinstance(model, DynamicModel) and model._environment and len(initial.environment):
            environment = initial.environment
        initial = initial.snapshot()
    begin, end = checked_span(model, initial, start, until)
    if isinstance(model, DynamicModel):
        future = _under_dynamic_model(model, initial, begin, end, inflow, model._checked_y(environment), rtol)
    else:
        checked_variables(environment, False)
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
    models = models_between(model, begin, end)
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


def life_of(model: DynamicModel, density: Density, until: float) -> float:
    """The scale of a run's ages."""
    oldest = max(density.curve.edges[-1], *model._breaks, 0.0)
    if model.max_age < np.inf:
        return float(min(model.max_age, oldest + 10 * until))
    oldest = max(
        float(density.breaks[-1]), *model._breaks, *(x._edges[x._edges < np.inf][-1] for x in model._mixings), 0
    )
    return float(max(oldest, until / 8) or 1.0)


def _under_dynamic_model(
    model: DynamicModel, initial: ByState, begin: float, end: float, inflow: ByState | None, y: Array, rtol: float
) -> Projection:
    groups = model._rates()
    layout, equations, first_age = model._layout(begin, y, groups), model._equations, model._first_age
    density, totals = model._population(initial, begin, y, layout.states)
    check_initial(density, first_age)
    if equations:
        equations.slopes([begin], totals[None], y[None])
    frame = (
        model._frame(layout.states) if model.max_age < np.inf or inflow is None else model._at(begin, totals)._covered
    )
    periods = _by_period([begin], [frame], inflow, end)
    until, starts = _span(periods[-1][0], begin, end, density), [time for time, _, _ in periods]
    life, breaks = life_of(model, density, until), (model._time_breaks - begin).tolist()
    rates = Columns.of_dynamic(model, layout, begin, totals, life, groups)
    makers = [partial(rates.with_inflow, arrivals, model._breaks) for _, _, arrivals in periods]
    history, error = solve_by_steps(
        Problem(begin, until, layout.states, density, totals, starts, makers, breaks, life, equations, len(y)), rtol
    )
    history.several, history.parts = model._several, (len(model._weights), len(y))
    future = Projection(history, layout.states, begin, end, error, rtol)
    check_later(future, {begin: first_age}, end)
    return future
