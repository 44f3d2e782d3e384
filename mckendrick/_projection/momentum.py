"""Population momentum after a move to replacement, abrupt or gradual."""

from typing import Any

from .._errors import RTOL, InputError, UndefinedError, check_accuracy, check_rtol, finite_number
from .._model import ByState, Chosen, Density, Model, checked_model, initial_density
from .._stable import Reproduction, Stable, stable
from .columns import Columns
from .stepping import Problem, solve_by_steps


def at_replacement(model: Model, rtol: float, states: Any = None) -> Model:
    """The model with fertility scaled so that R0 = 1: everyone's, or that of mothers now in `states`."""
    mothers = None if states is None else model._schedule.states.indices(states)
    try:
        factor = Reproduction.of(Stable(model, rtol)).factor(mothers, "residence")
    except UndefinedError as error:
        raise UndefinedError(f"momentum is undefined: {error}") from None
    return model.scale_fertility(factor, states)


def present_size(density: Density) -> float:
    size = density.size()
    if not size > 0:
        raise UndefinedError("momentum is undefined: the initial population is empty")
    return size


def momentum(
    model: Model, initial: ByState, *, states: Chosen | None = None, over: float = 0.0, rtol: float = RTOL
) -> float:
    """Final size over present size, once fertility is brought to replacement.

    Parameters
    ----------
    model
        The rates.
    initial
        The population: `Counts`, a density as `Steps` or a function of age, or a dict of these by state.
    states
        The mothers' states in which fertility changes; by default all.
    over
        The time that the change takes, at an even pace. By default it is at once.
    rtol
        The relative error above which to warn.

    Returns
    -------
    float
        Above 1 if the population would still grow. It is `inf` where some people never die.

    References
    ----------
    Inaba (2017), *Age-Structured Population Dynamics in Demography and Epidemiology*.

    Examples
    --------
    >>> import mckendrick as mk
    >>> round(mk.momentum(*mk.examples.japan()), 6)
    0.944906
    """
    check_rtol(rtol)
    density = initial_density(checked_model(model), initial)
    size = present_size(density)
    span = finite_number("over", over)
    if span < 0:
        raise InputError(f"over is {span:g}; give a span of time, 0 or more")
    final, error = at_replacement(model, rtol, states), density.error
    # A span this short changes nothing that a float can show.
    if span > 1e-13 * density.curve.edges[-1]:
        problem = Problem.linear(0.0, span, density, [(0.0, model._schedule, None)])
        columns = Columns.of_schedule(model._schedule, (final._schedule.M.coef - model._schedule.M.coef) / span)
        history, error = solve_by_steps(problem._replace(periods=[lambda _: columns]), rtol)
        density = density._replace(curve=history.snapshot(span))
    check_accuracy("momentum", error, rtol)
    return stable(final, rtol=rtol)._equivalent(density) / size
