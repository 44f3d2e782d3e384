"""`project`: the population's whole future."""

from typing import Any

import numpy as np

from .._errors import RTOL, InputError, check_accuracy, check_rtol, finite_number
from .._model import Counts, Density, DynamicModel, Layout, Model, Surface, Timeline, initial_density, split
from .._numerics import Array
from .._numerics.curves import inner_product
from .conditions import NONE, Conditions, Dynamic, Inflow
from .epoch import History
from .linear import LinearSolution, solve_linear
from .marching import Problem, march
from .periods import Period
from .result import Projection
from .succession import Succession, TimelineEpoch

INSTANT = 1e-9  # of the ages: how far past `until` to solve where the rates of that very time are needed


def project(
    model: Model | Timeline | DynamicModel,
    initial: Any,
    until: float,
    *,
    start: float | None = None,
    inflow: Any = None,
    rtol: float = RTOL,
) -> Projection:
    """Solve the McKendrick equation from the population `initial` at time `start` up to the time `until`.

    `initial` is a `Counts`, a density as `Steps` or a function of age, or a dict of these by state.
    `start` is 0 by default, or a timeline's first time. `inflow` is net arrivals per unit of age and
    time: a rate, or a function `f(t, a)`.
    """
    check_rtol(rtol)
    if not isinstance(model, Model | Timeline | DynamicModel):
        raise InputError(f"model is {model!r:.80}; give a mckendrick.Model, Timeline or DynamicModel")
    default = model.times[0] if isinstance(model, Timeline) else 0.0
    begin, end = default if start is None else finite_number("start", start), finite_number("until", until)
    if end < begin:
        raise InputError(f"until is {end:g}, before the start at {begin:g}; it is a time, not a duration")
    if isinstance(model, DynamicModel):
        problem = _dynamic_problem(model, initial, begin, end, inflow)
        run, error = march(problem, rtol)
        history: History | LinearSolution = run.history
        states = problem.conditions[0].layout.states
    else:
        rates = Succession([0.0], [model._schedule]) if isinstance(model, Model) else _periods(model, begin, end)
        history, error = _under_schedules(rates, initial, begin, end, inflow, rtol)
        states = rates.schedules[0].states
    check_accuracy("project", error, rtol)
    return Projection(history, states, begin, end, error)


def _periods(timeline: Timeline, begin: float, end: float) -> Succession:
    later = [(time - begin, model._schedule) for time, model in timeline.items() if begin < time <= end]
    return Succession([0.0, *(time for time, _ in later)], [timeline.at(begin)._schedule, *(x for _, x in later)])


def _under_schedules(
    rates: Succession, initial: Any, begin: float, end: float, inflow: Any, rtol: float
) -> tuple[History | LinearSolution, float]:
    first = rates.schedules[0]
    density = initial_density(first, initial)
    until = end - begin
    if until == rates.starts[-1]:
        until += INSTANT * max(density.curve.edges[-1], abs(end))
    arrivals = None if inflow is None else Inflow(inflow, first, rates.max_age, begin, end)
    if arrivals is None or arrivals.reach == 0:
        periods = [Period(start, schedule, None) for start, schedule in zip(*rates, strict=True)]
        found, arrivals = solve_linear(periods, density, until, rtol), None
        if found is not None and len(rates.starts) == 1:
            return found, found.error
        if found is not None:
            return TimelineEpoch(rates, density.curve, found.birth_curve), found.error
    conditions = [Conditions(schedule) for schedule in rates.schedules]
    problem = Problem(begin, until, rates.starts, conditions, density, NONE, arrivals)
    run, error = march(_with_time_edges(problem, [], None, NONE), rtol)
    return run.history, error


def _with_time_edges(problem: Problem, surfaces: list[Surface], totals: Any, declared: Array) -> Problem:
    problem.check_size()
    origin = problem.origin
    surfaces = surfaces + ([] if problem.inflow is None else problem.inflow.surfaces)
    found = [rate.time_edges(origin, origin + problem.until, totals, declared) for rate in surfaces]
    return problem._replace(
        time_breaks=np.unique(np.concatenate([declared, *(breaks for breaks, _ in found)])) - origin,
        time_cells=np.unique(np.concatenate([NONE, *(cells for _, cells in found)])) - origin,
    )


def _dynamic_problem(model: DynamicModel, initial: Any, begin: float, end: float, inflow: Any) -> Problem:
    layout = model._layout(begin)
    frame = Model(0.0, max_age=model.max_age, states=layout.states.names or None)._schedule
    frame.breaks = np.unique(np.clip([0.0, *model._breaks, model.max_age], 0, model.max_age))
    density, totals = _first_population(model, layout, initial_density(frame, initial), initial, begin)
    conditions = Dynamic(model, layout, begin, totals)
    arrivals = None if inflow is None else Inflow(inflow, frame, model.max_age, begin, end)
    until = end - begin or INSTANT * max(model.max_age, abs(end))
    carried = NONE if conditions.weights is None else totals
    problem = Problem(
        begin, until, [0.0], [conditions], density, carried, arrivals if arrivals and arrivals.reach else None
    )
    return _with_time_edges(problem, conditions.surfaces, model._as_given(totals), model._time_breaks)


def _first_population(
    model: DynamicModel, layout: Layout, density: Density, initial: Any, begin: float
) -> tuple[Density, Array]:
    """The initial density and its totals. An open age group is spread by a life table that depends on those."""
    weights = model._weight_curves(layout.states)[0]
    totals = inner_product(weights, density.curve)
    if any(isinstance(part, Counts) and part.edges[-1] == np.inf for _, _, part in split("initial", initial)):
        for _ in range(50):
            density, before = initial_density(model.at(begin, totals)._schedule, initial), totals
            totals = inner_product(weights, density.curve)
            if np.allclose(totals, before, 1e-13, 0):
                break
    return density, totals
