"""Pictures over time: the trajectory, and Lexis surfaces."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, UndefinedError
from .._model import ByState, DynamicModel, Model, Timeline, initial_density
from .._numerics import Array, floats
from .._projection import Projection, project
from .._stable import stable
from ..forecast import checked_axis
from ._ages import NEGLIGIBLE, oldest
from ._style import MOST_NAMED, axes, colours, legend, line, literal, plain_numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Source = Model | Timeline | DynamicModel | Projection

RTOL = 1e-6  # far finer than a picture shows
WIDE = 100.0  # a range of values from which the scale is logarithmic


def horizon(model: Model) -> float:
    """A round span of time in which the present population's imprint fades."""
    rate = stable(model).growth_rate
    span = 1.3 * oldest(model._schedule, max(rate, 0.0))
    generation = model._schedule.fertile_ages[0]
    span = max(span, 3 * generation)
    if math.isfinite(rate) and abs(rate) * span > 50:
        span = 50 / abs(rate)
    step = 10 ** math.floor(math.log10(span)) / 2
    return float(math.ceil(span / step) * step)


def _future(source: Source, initial: Any, until: float | None) -> Projection:
    if isinstance(source, Projection):
        if initial is not None or until is not None:
            raise InputError("a Projection already has its population and its span; leave out initial and until")
        future = source
    elif initial is None:
        raise InputError("initial is missing; give a model and its initial population, or a Projection")
    elif until is None and isinstance(source, Timeline | DynamicModel):
        raise InputError("until is missing; give the last time to draw")
    else:
        span = until if until is not None else horizon(source) if isinstance(source, Model) else 0.0
        future = project(source, initial, span, rtol=RTOL)
    if future.until == future.start:
        raise InputError(f"until is {future.until:g}, which is the start; give a later time")
    return future


def _asymptote(model: Model, initial: Any, times: Array) -> Array | None:
    """The stable population that this one approaches, if there is one."""
    solved = stable(model, rtol=RTOL)
    try:
        size = solved._equivalent(initial_density(model._schedule, initial))
        if len(solved._dominant) == 1 and solved._shape.log_scale:
            return None
    except UndefinedError:
        return None
    return np.asarray(np.exp(math.log(size) + solved.growth_rate * times)) if 0 < size < math.inf else None


def trajectory(
    source: Source, initial: ByState | None = None, until: float | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Draw the total over time, with each state's if there are few.

    For a `Model`, the stable population that it approaches is drawn too.

    Parameters
    ----------
    source
        A model of any kind, or a `Projection`.
    initial
        The population, if `source` is a model.
    until
        The last time. For a `Model` it has a default.
    ax
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model, women = mk.examples.japan()
    >>> ax = mk.plot.trajectory(model, women)
    >>> ax.figure.savefig("trajectory.png")
    """
    future = _future(source, initial, until)
    names = future._states.names
    times = np.linspace(future.start, future.until, 201 if len(names) < 12 else 26)  # each total is then costly
    totals = future.total(times).reshape(len(times), -1)
    total = totals.sum(1)
    ax = axes(ax, "Time", "Population")
    palette, ink, grey = colours(ax)
    ax.plot(times, total, color=ink if len(names) > 1 else palette[0], linewidth=2.2, label="Total")
    for k, name in enumerate(names if 1 < len(names) <= MOST_NAMED else ()):
        ax.plot(times, totals[:, k], linewidth=1.4, label=literal(name), **line(ax, k))
    limit = _asymptote(source, initial, times) if isinstance(source, Model) else None
    if limit is not None:
        ax.plot(times, limit, color=grey, linestyle=(0, (5, 3)), linewidth=1.4, label="Stable asymptote")
    if 0 < WIDE * total.min() < total.max():
        ax.set_yscale("log")
    else:
        ax.set_ylim(0, None)
        plain_numbers(ax.yaxis)
    ax.set_xlim(future.start, future.until)
    legend(ax)
    return ax


def _draw_surface(ax: "Axes", times: Array, ages: Array, values: Array, label: str, log: bool) -> None:
    from matplotlib.colors import LogNorm, Normalize

    shown = np.ma.masked_where(~np.isfinite(values) | (log & (values <= 0)), values)
    norm = LogNorm() if log else Normalize(min(0.0, shown.min()))
    bar = ax.figure.colorbar(ax.pcolormesh(times, ages, shown, norm=norm, cmap="viridis", rasterized=True), ax=ax)
    bar.set_label(label)
    if not log:
        plain_numbers(bar.ax.yaxis)
    ax.grid(False)


def _oldest(future: Projection, times: Array) -> float:
    """An age that few are over at any of these times."""
    span = future.until - future.start
    edges = np.append(0.0, span * 2.0 ** np.arange(-10, 14, 0.0625))
    counts = future.density(times[:, None], edges[:-1]).reshape(len(times), len(edges) - 1, -1).sum(2) * np.diff(edges)
    over = counts[:, ::-1].cumsum(1)[:, ::-1]
    return float(edges[(over > NEGLIGIBLE * over[:, :1]).sum(1).max()]) or span


def lexis(
    source: Source, initial: ByState | None = None, until: float | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Draw the population of all states by time and age, where cohorts run diagonally.

    Parameters
    ----------
    source
        A model of any kind, or a `Projection`.
    initial
        The population, if `source` is a model.
    until
        The last time. For a `Model` it has a default.
    ax
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model, women = mk.examples.japan()
    >>> ax = mk.plot.lexis(model, women)
    >>> ax.figure.savefig("lexis.png")
    """
    future = _future(source, initial, until)
    times = np.linspace(future.start, future.until, 241)
    middles = (times[1:] + times[:-1]) / 2
    top = _oldest(future, middles[::60])
    ages = np.linspace(0, top, 121)
    values = future.density(middles, (ages[1:, None] + ages[:-1, None]) / 2).reshape(120, 240, -1).sum(2)
    totals = values.sum(0)
    ax, log = axes(ax, "Time", "Age"), bool(0 < WIDE * totals.min() < totals.max())
    _draw_surface(ax, times, ages, values, "Population per unit of age", log)
    return ax


def surface(
    ages: ArrayLike, years: ArrayLike, rates: ArrayLike, *, label: str = "Rate", ax: "Axes | None" = None
) -> "Axes":
    """Draw observed rates as a Lexis surface. Gaps are left blank.

    Parameters
    ----------
    ages, years
        The lower bounds of the groups and of the periods.
    rates
        By `[age, year]`.
    label
        The name of the quantity.
    ax
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import numpy as np
    >>> import mckendrick as mk
    >>> ages, years = np.arange(100), np.arange(2000, 2010)
    >>> rates = np.exp(-9 + 0.09 * ages[:, None] - 0.02 * (years - 2000))
    >>> ax = mk.plot.surface(ages, years, rates)
    >>> ax.figure.savefig("surface.png")
    """
    values, bounds = floats("rates", rates), []
    for name, given in (("years", years), ("ages", ages)):
        low = checked_axis(name, given, 1)
        bounds.append(np.append(low, 2 * low[-1] - low[-2] if len(low) > 1 else low[0] + 1))
    if values.shape != (len(bounds[1]) - 1, len(bounds[0]) - 1) or not np.isfinite(values).any():
        raise InputError(f"rates has shape {values.shape}; give numbers by [age, year]")
    finite = values[np.isfinite(values)]
    # Death rates span decades and are seldom zero; birth rates are often zero.
    log = bool(finite.min() >= 0 and 0 < WIDE * np.quantile(finite, 0.05) < finite.max())
    ax = axes(ax, "Year", "Age")
    _draw_surface(ax, bounds[0], bounds[1], values, literal(label), log)
    return ax
