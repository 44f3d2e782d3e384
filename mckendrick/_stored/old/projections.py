"""Old projections, as the plain data that `_stored/projections.py` describes."""

from typing import Any

import numpy as np

from ..._numerics import EPS
from ..._numerics.curves import Piecewise, from_powers
from ..._numerics.lexis import DEATH, Population
from .. import restore
from ..kinds import Data
from .models import of_schedule
from .records import fields, pair, state_names, was


def _step(start: float, end: float, epoch: Any) -> Data:
    """An old step held Q(t, a) in powers on each age cell. An inflow was one more state, constant at `unit`."""
    field, unit, _, _ = epoch.rates  # a `Moving`
    edges, Q, (span, births) = fields(field)._edges, fields(field)._coef, pair(epoch.birth_curve)
    n, cells = births.shape[2], len(Q)
    to, origin = np.nonzero(Q.any((0, 1, 2))[:n] & ~np.eye(n, Q.shape[3], dtype=bool))
    columns = np.concatenate([-Q[..., :n, :n].sum(3), Q[..., to, origin] * np.where(origin == n, unit, 1.0)], 3)
    varying = from_powers(Q.shape[1]).T @ np.moveaxis(columns, 3, 1) @ from_powers(Q.shape[2])
    links = np.column_stack([1 + np.arange(n + len(to)), [*range(n), *origin], [*[DEATH] * n, *to]])
    return {
        "start": start,
        "duration": float(span[-1]),
        "states": n,
        "edges": edges[:, None].copy(),
        "home": np.arange(cells),
        "grid": edges,
        "fixed": np.ones((cells, 1, 1)),
        "varying": np.ascontiguousarray(varying),
        "links": np.ascontiguousarray(links, np.int64),
        "end": end,
        "series": np.ascontiguousarray(births[0].T @ from_powers(births.shape[1])),
    }


def _by_steps(starts: list[float], epochs: list[Any]) -> Data:
    ends = [*starts[1:], starts[-1] + float(pair(epochs[-1].birth_curve)[0][-1])]
    steps = [_step(*parts) for parts in zip(starts, ends, epochs, strict=True)]
    life, kept = max(float(pair(epoch.initial)[0][-1]) for epoch in epochs), {}
    for k, (step, epoch) in enumerate(zip(steps, epochs, strict=True)):
        grid, population = (
            step["grid"],
            Population.of(Piecewise(*pair(epoch.initial)), starts[k], 32 * EPS * (life + ends[-1])),
        )
        population = population.within(float(grid[np.isfinite(grid)][-1]), float(grid[-1]))
        kept[k] = population.edges, population.people, population.ages
    limits = {"life": life, "tolerance": 1e-13, "several": False, "sharp": len(steps), "faint": 1e-8}
    return {"initial": pair(epochs[0].initial), "steps": steps, "kept": kept} | limits


def _solution(record: Any) -> Data:
    """From an `Epoch` under a `Constant`, a `TimelineEpoch` under a `Succession`, or a `Chain` of steps."""
    old = fields(record)
    if was(record, "Chain"):
        return _by_steps(old.starts.tolist(), [fields(epoch) for epoch in old.epochs])
    starts, schedules = old.rates if was(old.rates, "Succession") else ([0.0], [old.rates[0]])
    models, initial = [restore("Model", 1, of_schedule(schedule)) for schedule in schedules], pair(old.initial)
    periods = {"starts": starts, "models": models, "inflows": [None] * len(starts)}
    return periods | {"initial": (initial, initial[0], 0.0), "births": pair(old.birth_curve)}


def projection(old: Any) -> Data:
    numbers = {"start": old._start, "until": old._until, "error": old._error, "rtol": 1e-11}
    return {"solution": _solution(old._history), "states": state_names(old._states)} | numbers


def renewal(old: Any) -> Data:
    return {"curve": pair(old._curve), "until": old._until, "error": old._error}
