"""`simulate`: whole individuals, in continuous time."""

import math
import threading
import warnings
from itertools import count

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import MEMORY_LIMIT, InputError, check_memory, interruptible, whole_number
from .._model import (
    ByState,
    DynamicModel,
    Model,
    Timeline,
    check_rates,
    checked_edges,
    checked_span,
    inflows_by_period,
    models_between,
)
from .._numerics import Array, Indices, floats
from .._numerics.compiling import Progress, cores, in_parallel
from .._projection import project
from ._founders import AT_ONCE, FirstPopulation, Founders, VaryingArrivals, arrivals
from ._individuals import BIRTH, DEATH, Hazards, ceilings, hazards, live
from ._life import checked_life
from ._seeds import Seed, streams

MOST_PEOPLE = MEMORY_LIMIT // 16  # alive at once in one run: what the limit allows for an age and a state each
EVENTS_AT_ONCE = 2_000_000  # between chances to interrupt
FEW_EVENTS = 200_000  # are not worth a thread


def _fastest_growth(table: Hazards) -> float:
    """A bound on the growth rate: the most by which anyone's fertility exceeds their mortality."""
    by_channel = ceilings(table.rates.swapaxes(1, 2)) * (table.kinds == BIRTH)
    if table.rates.shape[2] == 1:
        by_channel -= table.rates[:, :, 0] * (table.kinds == DEATH)
    return max(float(np.add.reduceat(by_channel, table.first_channels[:-1], 1).max()), 0.0)


def _check_size(
    model: Model | Timeline[Model], initial: ByState, inflow: ByState | None, begin: float, end: float, pace: float
) -> None:
    """Refuse a population whose mean outgrows the limit. The span is doubled, so that the mean never overflows."""
    span = min(end - begin, 100 / pace if pace > 0 else math.inf)
    while True:
        until = min(begin + span, end)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the input has been judged already, and two digits are enough
            future = project(model, initial, until, start=begin, inflow=inflow, rtol=1e-3)
            low, high = begin, until
            for _ in range(2):
                times = np.linspace(low, high, 65)
                over = np.reshape(future.total(times), (len(times), -1)).sum(1) > MOST_PEOPLE
                if not over.any():
                    break
                low, high = times[max(over.argmax() - 1, 0)], times[over.argmax()]
        if over.any():
            raise InputError(
                f"the mean population would outgrow the memory limit of {MEMORY_LIMIT // 2**30} GiB, or "
                f"{MOST_PEOPLE:,} individuals, by time {high:.6g}; end sooner or start with fewer, or use `project`"
            )
        if until == end:
            return
        span *= 2


def _live_out(
    table: Hazards,
    founders: list[Founders],
    rng: np.random.Generator,
    times: Array,
    groups: Array,
    counts: Indices,
    stop: threading.Event,
) -> None:
    people = np.empty((64, 4))
    for source in founders:
        for rows in source.people(len(counts), rng):
            waiting = len(rows)
            if len(people) < waiting + 64:
                people = np.empty((waiting + 1024, 4))
            people[:waiting] = rows
            while waiting and not stop.is_set():
                if waiting + 2 > len(people):
                    check_memory("the line of mothers", 2 * people.size, "end sooner")
                    people = np.concatenate([people, people])
                waiting = live(table, rng, people, waiting, EVENTS_AT_ONCE, times, groups, counts)
            if stop.is_set():
                return


def simulate(
    model: Model | Timeline[Model],
    initial: ByState,
    times: ArrayLike,
    *,
    runs: int = 1,
    seed: Seed = None,
    inflow: ByState | None = None,
    edges: ArrayLike | None = None,
    start: float | None = None,
    threads: int | None = None,
) -> NDArray[np.int64]:
    """Simulate whole individuals, exactly and with no time step. The mean over many runs is what `project` gives.

    Parameters
    ----------
    model
        The rates, constant or by period. They cannot depend on the population.
    initial
        Whole numbers of people as `Counts`, or a dict of them by state. Each run draws their ages within the groups.
    times
        When to count.
    runs
        How many independent populations to simulate.
    seed
        Anything that `numpy.random.default_rng` takes. The same seed and arguments give the same runs.
    inflow
        The mean of a Poisson stream of arrivals, in any form that `project` takes. It cannot be negative.
    edges
        The bounds of age groups to count in.
    start
        The time of `initial`. By default 0, or a timeline's first time.
    threads
        How many threads share the runs; by default one for each core. It does not change the result.

    Returns
    -------
    numpy.ndarray
        Counts `[run, time, state]`, or with `edges` `[run, time, group, state]`. Without states, the last axis is left
        out.

    Examples
    --------
    >>> import mckendrick as mk
    >>> counts = mk.chance.simulate(mk.Model(0.1, 0.1), mk.Counts([0, 5], [20]), [0, 10], runs=1000, seed=1)
    >>> counts.shape, round(counts[:, 1].mean())
    ((1000, 2), 20)
    """
    if isinstance(model, DynamicModel):
        raise InputError(
            "model is a DynamicModel, but in a simulation lives are independent and rates change only between periods; "
            "give a Model, such as model.at(t, E), or a Timeline of them"
        )
    check_rates("model", model)
    given, runs = floats("times", times), whole_number("runs", runs)
    if not given.size or not np.isfinite(given).all():
        raise InputError(f"times is {times!r:.80}; give one or more finite times")
    moments, places = np.unique(given.ravel(), return_inverse=True)
    begin, end = checked_span(model, initial, start, np.finfo(float).max)[0], float(moments[-1])
    if moments[0] < begin:
        raise InputError(f"times holds {moments[0]:g}, before the start at {begin:g}; they are times, not durations")
    models = models_between(model, begin, end)
    schedules = [checked_life(x, False) for x in models.values()]
    groups = np.empty(0) if edges is None else np.array(checked_edges(edges))
    n, workers = schedules[0].n, cores() if threads is None else whole_number("threads", threads)
    shape = runs, len(moments) + 1, max(len(groups) - 1, 1), n
    check_memory("the counts", 2.0 * math.prod(shape), "ask for fewer runs, times or age groups")
    founders: list[Founders] = [FirstPopulation(schedules[0], initial)]
    if inflow is not None:
        changes, inflows = inflows_by_period(inflow, list(models), schedules, end)
        for low, high, arriving in zip(changes, [*changes[1:], end], inflows, strict=True):
            founders += arrivals(arriving, n, begin, low, high) if arriving and low < high else []
    table, size = hazards(schedules, np.append(list(models)[1:], np.inf) - begin), sum(x.size for x in founders)
    pace = _fastest_growth(table)
    most = size * math.exp(min(pace * (end - begin), 200.0))
    if most > MOST_PEOPLE or any(x.first_age for x in schedules):  # `project` refuses ages without mortality
        _check_size(model, initial, inflow, begin, end, pace)

    counts, generator, elapsed = np.zeros(shape, np.int64), streams(seed), moments - begin
    # Small runs share a generator, whose start costs as much as a thousand events.
    block = max(min(int(AT_ONCE / 4 / (size + 1)), runs // 32), 1)
    numbers, stop = count(), threading.Event()

    def work(part: slice) -> None:
        while (first := block * next(numbers)) < runs and not stop.is_set():
            try:
                _live_out(table, founders, generator(first), elapsed, groups, counts[first : first + block], stop)
            except BaseException:
                stop.set()
                raise
            if part.start == 0:
                progress.reach(first + block)

    # The user's own functions may not be safe on several threads.
    alone = most * runs < FEW_EVENTS or any(isinstance(x, VaryingArrivals) for x in founders)
    workers = 1 if alone else min(workers, -(-runs // block))
    with Progress(runs) as progress, interruptible():
        in_parallel(work, workers, workers, stop)
    found = np.cumsum(counts, 1, out=counts)[:, places]
    found = found.reshape(runs, *given.shape, *([] if edges is None else [shape[2]]), *([n] if model.states else []))
    found.flags.writeable = False
    return found
