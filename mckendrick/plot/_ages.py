"""Pictures by age: the pyramid, survival, net maternity and sensitivities."""

from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from .._errors import InputError, UndefinedError
from .._model import Chosen, Model, Schedule, checked_model
from .._numerics import Array, Indices
from .._stable import Rates, Sensitivity, rates_at, stable
from ._style import axes, colours, curves, legend

if TYPE_CHECKING:
    from matplotlib.axes import Axes

POINTS = 400
NEGLIGIBLE = 1e-3  # the share of a curve that may be left off the end of the axis


def oldest(schedule: Schedule, rate: float = 0.0) -> float:
    """An age that few outlive, with survival discounted at `rate`. If some never die, a span of the rates' own."""
    stop = schedule.max_age
    if schedule.open_cell is not None:
        years = schedule.open_cell.integral(rate).sum(0).max()
        births = schedule.M.coef[-1].sum()
        stop = schedule.last_edge + (8 * years if years < np.inf else schedule.last_edge or 3 / (births or 1.0))
    for _ in range(12):  # a first look may be far too coarse
        ages = np.linspace(0, stop, 65)[1:]
        alive = schedule.survival(ages).sum(1).max(1)
        few = np.flatnonzero(np.log(np.maximum(alive, 1e-300)) - rate * ages < np.log(NEGLIGIBLE))
        stop = ages[few[0]] if len(few) else stop
        if not len(few) or few[0] > 16:
            break
    return float(stop)


def _ages(schedule: Schedule, stop: float) -> Array:
    """Ages from 0 to `stop`, with one on each side of every jump."""
    jumps = schedule.breaks[(schedule.breaks > 0) & (schedule.breaks <= stop)]
    ages = np.unique(np.concatenate([np.linspace(0, stop, POINTS), jumps, jumps * (1 - 1e-9)]))
    return ages[ages < schedule.max_age]


def _fertile_ages(model: Model) -> Array:
    """Ages up to a little past the last that counts for births, in a cohort or in the stable population."""
    schedule = model._schedule
    last = schedule.fertile_ages[1] or oldest(schedule)
    if last == np.inf:
        last = max(oldest(schedule), 1.5 * schedule.last_edge)
    ages = _ages(schedule, last)
    births = (schedule.exact_M(ages) @ schedule.survival(ages)).sum((1, 2))
    return _ages(schedule, 1.1 * ages[births >= NEGLIGIBLE * births.max()][-1] or last)


def _chosen(schedule: Schedule, states: Any) -> Indices | None:
    return None if states is None else schedule.states.indices(states)


def _clock(model: Model) -> str:
    return "Time in the state" if model._by_duration else "Age"


def survival(model: Model, *, states: Chosen | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw the share still alive at each age, by state of birth.

    Parameters
    ----------
    model
        The rates.
    states
        The states to name, where there are more than six.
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
    >>> ax = mk.plot.survival(model)
    >>> ax.figure.savefig("survival.png")
    """
    schedule, clock = checked_model(model), _clock(model)
    ages, chosen = _ages(schedule, oldest(schedule)), _chosen(schedule, states)
    ax = axes(ax, clock, "Share surviving" if clock == "Age" else "Share still there")
    curves(ax, ages, schedule.survival(ages).sum(1), model.states, chosen)
    ax.set_ylim(0, 1.02)
    legend(ax, title="Born in" if clock == "Age" else None, title_fontsize="small")
    return ax


def net_maternity(model: Model, *, states: Chosen | None = None, ax: "Axes | None" = None) -> "Axes":
    """Births by age to one newborn, allowing for her death and her moves, by her state of birth.

    Parameters
    ----------
    model
        The rates.
    states
        The states to name, where there are more than six.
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
    >>> ax = mk.plot.net_maternity(model)
    >>> ax.figure.savefig("net_maternity.png")
    """
    schedule, solved = checked_model(model), stable(model)
    ages, chosen = _fertile_ages(model), _chosen(schedule, states)
    births = solved.kernel(ages).reshape(len(ages), schedule.n, schedule.n)[:, solved._birth_states].sum(1)
    ax = axes(ax, _clock(model), "Net maternity, per unit of age")
    curves(ax, ages, births, model.states, chosen)
    ax.set_ylim(0, None)
    legend(ax, title=None if solved._by_duration else "Born in", title_fontsize="small")
    return ax


def sensitivity(
    model: Model,
    rate: Literal["fertility", "mortality", "transitions"] = "fertility",
    *,
    elasticity: bool = False,
    states: Chosen | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The sensitivity or elasticity of λ0 to one kind of rate, by age and present state.

    Extra births are shared among the newborns' states as that mother's are. Transitions have a line
    for each move that the model has, and `states` then names the moves out of them.

    Parameters
    ----------
    model
        The rates.
    rate
        The kind of rate.
    elasticity
        Draw the elasticity in place of the sensitivity.
    states
        The states to name, where there are more than six.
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
    >>> ax = mk.plot.sensitivity(model, "mortality")
    >>> ax.figure.savefig("sensitivity.png")
    """
    if not isinstance(rate, str) or rate not in Rates._fields:
        raise InputError(f"rate is {rate!r:.80}; choose 'fertility', 'mortality' or 'transitions'")
    schedule, solved = checked_model(model), stable(model)
    ages, n, chosen = _fertile_ages(model), schedule.n, _chosen(schedule, states)
    values, names = getattr(Sensitivity(solved, elasticity), rate)(ages), list(model.states)
    if rate == "fertility":
        shares = solved._model._true_births(None) * 1.0
        if not elasticity:
            shares = shares * rates_at(schedule, ages).fertility.sum(0)
            # Mothers who have no births would bear them as the stable population does.
            shares[:, shares.sum(0) <= 0] = (solved._model._true_births(None)[:, 0] * solved.birth_shares)[:, None]
            shares /= np.maximum(shares.sum(0), 1e-300)
        values = (values.reshape(-1, n, n) * shares).sum(1)
    elif rate == "transitions":
        left, entered = np.nonzero(rates_at(schedule, ages).transitions.any(0).T)
        if not len(left):
            raise UndefinedError("there is no sensitivity to transitions to draw: nobody moves before the last birth")
        values, names = (
            values[:, entered, left],
            [f"{names[j]} → {names[i]}" for j, i in zip(left, entered, strict=True)],
        )
        chosen = None if chosen is None else np.flatnonzero(np.isin(left, chosen))
    ax = axes(ax, _clock(model), f"{'Elasticity' if elasticity else 'Sensitivity'} of growth to {rate}")
    ax.axhline(0, color=colours(ax).ink, linewidth=0.6)
    curves(ax, ages, values.reshape(len(ages), -1), names, chosen)
    legend(ax)
    return ax
