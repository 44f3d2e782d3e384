"""The population by age and state, with men on the left if there are two sexes."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, UndefinedError, finite_number
from .._model import ByState, Counts, Model, checked_edges, checked_model, initial_density, men_among
from .._numerics import Array
from .._numerics.curves import Piecewise
from .._projection import Projection
from .._stable import stable
from ._ages import NEGLIGIBLE, _ages, _clock, oldest
from ._style import MOST_NAMED, axes, colours, legend, literal, plain_numbers, tint

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def pyramid(
    model: Model | Projection,
    initial: ByState | None = None,
    *,
    t: float | None = None,
    edges: ArrayLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The population by age and state. Of two sexes, the men are on the left and the women on the right.

    Parameters
    ----------
    model
        A `Model`, whose stable population of the same size is drawn over the bars; or a `Projection`.
    initial
        The population of a `Model`. Without it, the bars are the stable population.
    t
        The time in a `Projection`, which may also be given in place of `initial`. By default, its last.
    edges
        The bars' age groups. By default, the population's own, or some fifty.
    ax
        The axes to draw on.

    Returns
    -------
    matplotlib.axes.Axes

    Examples
    --------
    >>> import mckendrick as mk
    >>> rates, people, _ = mk.examples.nation()
    >>> mk.plot.pyramid(mk.project(rates, people, 2050), 2050).get_ylabel()
    'Age'
    """
    groups = None if edges is None else checked_edges(edges)
    if isinstance(model, Projection):
        if t is not None and initial is not None:
            raise InputError("a Projection has its own population; give only the time to draw")
        time = t if initial is None else initial
        ax = _of_projection(model, model.until if time is None else finite_number("t", time), groups, ax)
    elif t is not None:
        raise InputError("t is for a Projection; project the model first, or leave t out")
    else:
        ax = _of_model(model, initial, groups, ax)
    legend(ax, loc="upper right")
    return ax


def _top(density: Piecewise) -> float:
    """An age that few are over."""
    counted = np.cumsum(density.integrals().sum(1))
    return float(density.edges[1:][np.searchsorted(counted, (1 - NEGLIGIBLE) * counted[-1])])


def _closed(groups: Array, top: float) -> Array:
    """An open group is cut into bars about as wide as the one before it."""
    if groups[-1] < np.inf:
        return groups
    width = max(groups[-2] - groups[max(len(groups) - 3, 0)], top / 120)
    return np.append(groups[:-1], np.arange(groups[-2], max(top, groups[-2] + width / 2), width) + width)


def _round_groups(top: float) -> Array:
    """Some fifty of a round width."""
    unit = 10 ** np.floor(np.log10(top / 50))
    width = unit * next(x for x in (1, 2, 5, 10) if top <= 65 * x * unit)
    return np.asarray(np.arange(np.ceil(top / width) + 1) * width)


def _of_projection(future: Projection, time: float, edges: Array | None, ax: "Axes | None") -> "Axes":
    groups = edges
    if groups is None or groups[-1] == np.inf:
        top = float(future.quantile(time, 1 - NEGLIGIBLE / 10)) if np.any(future.total(time)) else 1.0
        groups = _round_groups(top) if groups is None else _closed(groups, top)
    counts = future.counts(time, groups)
    ax = axes(ax, "Population per unit of age", "Age")
    _bars(ax, groups, counts, future._states.names, f"Time {time:g}")
    _frame(ax, groups[0], groups[-1], future._states.names)
    return ax


def _of_model(model: Model, initial: ByState | None, edges: Array | None, ax: "Axes | None") -> "Axes":
    schedule, solved = checked_model(model), stable(model)
    density = None if initial is None else initial_density(schedule, initial)
    stable_only = density is None and solved.growth_rate > -np.inf
    top = oldest(schedule, solved.growth_rate if stable_only else max(solved.growth_rate, 0.0))
    if density is not None:
        top = max(top, _top(density.curve))
    groups = edges if edges is not None else initial.edges if isinstance(initial, Counts) else np.linspace(0, top, 61)
    groups = _closed(groups, top)
    counts = solved.counts(groups) if density is None else density.curve.totals(groups)
    ax = axes(ax, f"{'Share' if density is None else 'Population'} per unit of age", _clock(model))
    _bars(ax, groups, counts, model.states, "Stable" if density is None else "Present")
    top = max(top, groups[-1]) if edges is None else groups[-1]
    if density is not None and density.size() > 0:
        ages = _ages(schedule, top)
        try:
            shape = solved.density(ages).reshape(len(ages), -1) * density.size()
            for sign, side in _sides(model.states):
                label = "Stable, same size" if sign > 0 else None
                ax.plot(sign * shape[:, side].sum(1), ages, color=colours(ax).ink, linewidth=1.8, label=label)
        except UndefinedError:
            ax.plot([], [], " ", label="No single stable shape")
    _frame(ax, 0 if edges is None else groups[0], top, model.states)
    return ax


def _sides(states: Sequence[Hashable]) -> list[tuple[int, list[int]]]:
    """Each side's direction and states."""
    men = men_among(states)
    if men is None:
        return [(1, list(range(len(states) or 1)))]
    return [(-1, np.flatnonzero(men).tolist()), (1, np.flatnonzero(~men).tolist())]


def _bars(ax: "Axes", groups: Array, counts: Array, states: Sequence[Hashable], unnamed: str) -> None:
    heights, sides = counts.reshape(len(groups) - 1, -1) / np.diff(groups)[:, None], _sides(states)
    most, palette, used = MOST_NAMED // len(sides), colours(ax).palette, 0
    for sign, side in sides:
        named = side
        if len(side) > most:
            named = sorted(side, key=lambda i: -heights[:, i] @ np.diff(groups))[: most - 2 // len(sides)]
        layers = [
            (literal(states[i]) if states else unnamed, heights[:, i], palette[used + k]) for k, i in enumerate(named)
        ]
        if rest := [i for i in side if i not in named]:
            layers.append((f"{len(rest)} others", heights[:, rest].sum(1), tint(ax, colours(ax).grey, 0.5)))
        used, base = used + len(named), np.zeros(len(heights))
        for name, height, colour in layers:
            outer = base + sign * height
            ax.stairs(
                outer,
                groups,
                baseline=base,
                orientation="horizontal",
                fill=True,
                color=(colour, 0.65),
                lw=0,
                label=name,
            )
            base = outer


def _frame(ax: "Axes", youngest: float, top: float, states: Sequence[Hashable]) -> None:
    if men_among(states) is None:
        ax.set(ylim=(youngest, top), xlim=(0, None))
    else:
        reach = 1.05 * float(np.abs(ax.dataLim.intervalx).max()) or 1.0
        ax.set(ylim=(youngest, top), xlim=(-reach, reach))
        ax.locator_params("x", nbins=6)
    plain_numbers(ax.xaxis, signed=False)
