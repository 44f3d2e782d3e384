"""The cohort-component method of statistical offices."""

import math
from collections.abc import Iterator
from functools import cache
from typing import Literal

import numpy as np

from .._errors import DataWarning, InputError, check_memory, positive_number, warn
from .._model import (
    ByState,
    Counts,
    Inflow,
    Model,
    Schedule,
    Steps,
    Timeline,
    check_rates,
    checked_span,
    inflows_by_period,
    initial_density,
    mean_model,
    split,
)
from .._numerics import Array, Values
from ._discretize import LifeTable, averaged, class_edges

ARRIVALS = ("evenly", "end")


def cohort_component(
    model: Model | Timeline[Model],
    initial: ByState,
    until: float,
    *,
    step: float,
    start: float | None = None,
    inflow: ByState | None = None,
    arrive: Literal["evenly", "end"] = "evenly",
) -> Values:
    """Project by the cohort-component method, in age classes one step wide.

    Classes survive by the ratio of their person-years in the life table, and births come from the mean of the women
    at the two ends of the step, as in `from_model`. The rates are taken as they are, so graduate wide age groups first.

    Parameters
    ----------
    model, initial, until, start, inflow
        As for `mckendrick.project`, so the inflow is per unit of time. `until` is a whole number of steps on.
    step
        The width of the classes, and the time between counts.
    arrive
        "evenly" adds half of a step's migrants before it and half after, which is of second order. "end" adds them all
        at its end, where they count among the mothers, as in the UN's World Population Prospects 2019.

    Returns
    -------
    ndarray
        Counts `[time, class, state]`, at the times start + k × step. Class x starts at the age x × step, and the last
        holds all older ages. A model without states has no state axis.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model, people = mk.Model(0, max_age=15), mk.Counts([0, 5], [100])
    >>> mk.discrete.cohort_component(model, people, 5, step=5, inflow=mk.Counts([0, 5], [2])).round(9).tolist()
    [[100.0, 0.0, 0.0], [5.0, 105.0, 0.0]]
    """
    check_rates("model", model)
    if not isinstance(arrive, str) or arrive not in ARRIVALS:
        raise InputError(f"arrive is {arrive!r:.80}; choose 'evenly' or 'end'")
    step = positive_number("step", step)
    begin, end = checked_span(model, initial, start, until)
    steps = _whole_steps(begin, end, step)
    models = {begin: model if isinstance(model, Model) else model.at(begin)}
    if isinstance(model, Timeline):
        models |= {time: later for time, later in model.items() if begin < time < end}
    starts, schedules = list(models), [x._schedule for x in models.values()]
    density, states = initial_density(schedules[0], initial), schedules[0].states
    changes, inflows = ([begin], [None]) if inflow is None else inflows_by_period(inflow, starts, schedules, end)
    oldest = min(_oldest(initial), max(x.max_age for x in schedules))
    classes = max(len(class_edges(x, step)) - 1 for x in schedules)
    classes = max(classes, math.ceil(oldest / step * (1 - 1e-12)) + _is_open(initial, schedules))
    check_memory("this projection", (steps + 1) * classes * states.count, "use a longer step")
    edges = np.append(np.arange(classes) * step, np.inf)

    @cache
    def life_table(parts: tuple[tuple[int, float], ...]) -> LifeTable:
        """Of the mean rates of these periods, with these weights."""
        weighted = [(models[starts[period]], weight) for period, weight in parts]
        schedule = (weighted[0][0] if len(parts) == 1 else mean_model(weighted))._schedule
        table, note = averaged(schedule, class_edges(schedule, step, classes))
        if note:
            warn(note, DataWarning)
        return table

    @cache
    def steady(arrivals: Inflow) -> Array:
        return arrivals.density().curve.totals(edges)

    out = np.empty((steps + 1, classes, states.count))
    out[0] = np.maximum(density.curve.totals(edges), 0.0)
    for k in range(steps):
        low, high = begin + k * step, begin + (k + 1) * step
        parts = [(period, b - a) for period, a, b in _overlaps(starts, low, high) if b - a > 1e-9 * step]
        table = life_table(tuple((period, span / sum(x for _, x in parts)) for period, span in parts))
        migrants = np.zeros(out.shape[1:])
        for period, a, b in _overlaps(changes, low, high):
            if (arrivals := inflows[period]) is not None:
                migrants += arrivals.totals(edges, a, b) if arrivals.varies else (b - a) * steady(arrivals)
        with np.errstate(over="ignore", invalid="ignore"):
            out[k + 1] = _stepped(table, out[k], migrants, arrive)
        if not np.isfinite(out[k + 1]).all():
            raise InputError(f"the population outgrows the largest float by time {high:g}; shorten `until`")
        if len(short := np.argwhere(out[k + 1] < -1e-12 * np.abs(migrants).max())):
            x, i = short[0]
            raise InputError(
                f"inflow takes more people than there are: by time {high:g}, {-out[k + 1, x, i]:.6g} too many from the "
                f"class aged {x * step:g}{f', state {states.names[i]!r}' if states.names else ''}"
            )
        np.maximum(out[k + 1], 0.0, out=out[k + 1])
    return states.shaped(out)


def _whole_steps(begin: float, end: float, step: float) -> int:
    check_memory("this projection", (end - begin) / step, "use a longer step")
    steps = round((end - begin) / step)
    if abs(begin + steps * step - end) > 1e-9 * step + 1e-14 * abs(end):
        below = begin + (end - begin) // step * step
        raise InputError(
            f"until is {end:g}, which is no whole number of steps of {step:g} from {begin:g}; "
            f"give {below:g} or {below + step:g}, or another step"
        )
    return steps


def _oldest(initial: ByState) -> float:
    """The last finite edge of the population's tables, so that their groups are not pooled."""
    edges = [part.edges for _, _, part in split("initial", initial) if isinstance(part, Counts | Steps)]
    return max((float(x[x < np.inf][-1]) for x in edges), default=0.0)


def _is_open(initial: ByState, schedules: list[Schedule]) -> bool:
    ends = any(isinstance(part, Counts) and part.edges[-1] == np.inf for _, _, part in split("initial", initial))
    return ends and schedules[0].max_age == np.inf


def _overlaps(starts: list[float], low: float, high: float) -> Iterator[tuple[int, float, float]]:
    """Each period that has a part between two times, and that part."""
    for period in range(max(int(np.searchsorted(starts, low, "right")) - 1, 0), int(np.searchsorted(starts, high))):
        yield period, max(starts[period], low), min(starts[period + 1], high) if period + 1 < len(starts) else high


def _stepped(table: LifeTable, people: Array, migrants: Array, arrive: str) -> Array:
    if arrive == "evenly":
        people = people + migrants / 2
    survivors = np.einsum("xij,xj->xi", table.survival, people)
    after = np.concatenate([np.zeros_like(people[:1]), survivors[:-1]])
    after[-1] += survivors[-1]
    if arrive == "end":
        after += migrants
    after[0] += table.newborn @ np.einsum("xij,xj->i", table.fertility, people + after) / 2
    return after + migrants / 2 if arrive == "evenly" else after
