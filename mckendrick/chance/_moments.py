"""`lifespan` and `offspring`: the mean and variance of what accumulates over a life."""

import numpy as np

from .._errors import RTOL, check_accuracy, check_rtol
from .._model import Model, Schedule
from .._numerics import EPS, Array
from .._numerics.curves import Piecewise
from .._numerics.matrices import times
from ..discrete import MatrixModel
from . import _matrices
from ._life import along_life, births, checked_life, deaths, may_reach, still_to_come
from ._results import Moments

CERTAIN = 1e-12  # of the mean's square: a smaller variance is measured against this


def _surprises(Q: Array, mortality: Array, ahead: Array, doubt: float) -> Array:
    """The rate at which moves and deaths add to the variance, and a bound on its error, by [kind, point, state].

    Each event adds the square of the change that it makes in what is expected. No term is negative, so unlike the
    second moment less the mean's square, the sum keeps its digits when lives hardly vary.
    """
    dying = mortality * ahead**2
    if ahead.shape[1] == 1:
        return np.array([dying, 0 * dying])
    changes, moves = np.abs(ahead[:, :, None] - ahead[:, None]), Q * (1 - np.eye(ahead.shape[1]))
    slips = doubt * np.abs(ahead[:, None])
    return np.array([dying + (moves * changes**2).sum(1), (moves * (2 * changes + slips) * slips).sum(1)])


def _accumulated(schedule: Schedule, rate: Piecewise, stop: float) -> tuple[Array, Array, float]:
    """The mean and variance of a rate's integral over a life, and their error. The rate is zero past `stop`."""
    n, Q, mortality, doubt = schedule.n, schedule.Q, deaths(schedule), schedule.error
    late, endless = np.zeros((3, n)), np.zeros(n, bool)  # the mean, variance and its error from `stop` on
    if stop == np.inf and schedule.open_cell is not None:
        stop, years = schedule.last_edge, schedule.open_cell.integral()
        ahead = times(rate.coef[-1, 0], years)
        endless = np.isinf(ahead)
        late[0] = np.where(endless, 0.0, ahead)
        late[1:] = times(_surprises(Q.coef[-1:, 0], mortality.coef[-1:, 0], late[:1], doubt)[:, 0], years)
        late[:, endless] = 0.0
    found, L, backwards = np.zeros((3, n)), np.eye(n), late[0]
    if stop > 0:
        expected = still_to_come(Q, rate, late[0].copy(), stop)

        def integrand(L: Array, Q: Array, mortality: Array, rate: Array, ahead: Array) -> Array:
            return np.tensordot([rate, *_surprises(Q, mortality, ahead, doubt)], L)

        found, L = along_life(Q, L, stop, integrand, Q, mortality, rate, expected)
        backwards = expected.coef[0, 0]
    mean, variance, slips = found + late @ L
    if endless.any():
        endless = may_reach(Q, endless, stop)
    kept = ~endless & (mean > 0)
    errors = np.abs(backwards - mean)[kept] / mean[kept], slips[kept] / (variance + CERTAIN * mean**2 + 1e-300)[kept]
    error = 3 * doubt + 8 * EPS + float(np.max(2 * errors[0] + errors[1], initial=0.0))
    variance[variance <= slips] = 0.0
    return np.where(endless, np.inf, mean), np.where(endless, np.inf, variance), error


def _moments(what: str, model: Model | MatrixModel, rtol: float) -> Moments:
    check_rtol(rtol)
    if isinstance(model, MatrixModel):
        (mean, variance, error), labels = _matrices.accumulated(model, what), _matrices.labels(model)
    else:
        schedule = checked_life(model)
        if what == "lifespan":
            rate, stop = Piecewise(schedule.Q.edges, np.ones((len(schedule.Q.coef), 1, schedule.n))), schedule.max_age
        else:
            rate, stop = births(schedule, np.ones(schedule.n)), schedule.fertile_ages[1]
        mean, variance, error = _accumulated(schedule, rate, stop)
        labels = {"state": list(model.states)} if model.states else {}
    check_accuracy(what, error, rtol)
    # Given the path, the number of births is Poisson, and its variance is its mean.
    return Moments(mean, variance + mean if what == "offspring" else variance, error, labels)


def lifespan(model: Model | MatrixModel, *, rtol: float = RTOL) -> Moments:
    """The mean and variance of the length of life, by the state at birth.

    Parameters
    ----------
    model
        The rates. For a `MatrixModel` the result is by present class, and each count at which someone is alive stands
        for one whole step.
    rtol
        The relative error above which to warn.

    Returns
    -------
    Moments
        `mean`, `variance`, `standard_deviation` and `error`. They are `inf` where some never die.

    Examples
    --------
    >>> import mckendrick as mk
    >>> life = mk.chance.lifespan(mk.Model(1 / 80))
    >>> round(life.mean, 6), round(life.variance, 6)
    (80.0, 6400.0)
    """
    return _moments("lifespan", model, rtol)


def offspring(model: Model | MatrixModel, *, rtol: float = RTOL) -> Moments:
    """The mean and variance of the number of offspring in all states, by the mother's state at birth.

    Parameters
    ----------
    model
        The rates. For a `MatrixModel` the result is by present class. Births are then Poisson in each step, whether
        or not the mother survives it.
    rtol
        The relative error above which to warn.

    Returns
    -------
    Moments
        `mean`, `variance`, `standard_deviation` and `error`. They are `inf` where some mothers never die.

    Examples
    --------
    >>> import mckendrick as mk
    >>> born = mk.chance.offspring(mk.Model(1 / 80, mk.Steps([20, 45], [0.1])))
    >>> round(born.variance, 9)
    2.839064903
    """
    return _moments("offspring", model, rtol)
