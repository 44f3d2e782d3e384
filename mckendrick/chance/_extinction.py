"""`extinction`: the chance that a line dies out."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .._errors import RTOL, DataWarning, InputError, check_accuracy, check_rtol, warn
from .._model import Model, Schedule
from .._numerics import EPS, Array, Indices, Mask, floats
from .._numerics.curves import Piecewise, padded
from .._numerics.matrices import inverse_over, perron, reachable
from .._stable import Maternity
from ..discrete import MatrixModel
from . import _matrices
from ._by_time import extinct_by
from ._fixed_point import INFERTILE_IMMORTALS, Image, largest_fixed_point
from ._life import along_life, births, checked_life, deaths, may_reach, still_to_come
from ._results import Probabilities, Probability


class _Lines:
    """A life goes on until death, or until the first birth whose own line lasts."""

    def __init__(self, schedule: Schedule) -> None:
        self._schedule, self._mortality, n = schedule, deaths(schedule), schedule.n
        self._is_open = schedule.fertile_ages[1] == np.inf
        self._stop = min(schedule.fertile_ages[1], schedule.last_edge)
        self.immortal, self._endless = np.zeros(n, bool), np.zeros(n, bool)  # in the open group; and bearing for ever
        if schedule.open_cell is not None and schedule.open_cell.loss.min() <= 0:
            self.immortal = schedule.open_cell.abscissas() >= 0
            self._endless = self.immortal & (schedule.open_fertility.any(0) @ reachable(schedule.open_cell.Q))

    def has_infertile_immortals(self) -> bool:
        infertile, schedule = self.immortal & ~self._endless, self._schedule
        return bool(infertile.any() and may_reach(schedule.Q, infertile, schedule.last_edge).any())

    def _in_open_group(self, Q: Array, lasting: Array) -> tuple[Array, Array, Array]:
        """The chances of a lasting line and of none, and the time spent in each state. Q holds lasting births."""
        n, mortality = len(Q), self._mortality.coef[-1, 0]
        if not self._is_open:
            return np.zeros(n), np.ones(n), np.zeros((n, n))
        years, infertile = inverse_over(-Q, ~self.immortal), self.immortal & ~self._endless
        lasts = (lasting + Q[self._endless].sum(0)) @ years + self._endless
        return lasts, (mortality + Q[infertile].sum(0)) @ years + infertile, years

    def fates(self, y: Array, founders: Indices) -> tuple[Array, Array, Array]:
        """If newborns' lines last with the chances y: the founders' chances of a line, of none, and the Jacobian."""
        schedule, n = self._schedule, self._schedule.n
        lasting = births(schedule, y)
        coef = padded(schedule.Q.coef, max(schedule.Q.coef.shape[1], lasting.coef.shape[1])).copy()
        coef[:, : lasting.coef.shape[1], np.arange(n), np.arange(n)] -= lasting.coef
        Q = Piecewise(lasting.edges, coef)
        lasts, ends, years = self._in_open_group(coef[-1, 0], lasting.coef[-1, 0])
        found, L = np.zeros((n + 2, len(founders))), np.ascontiguousarray(np.eye(n)[:, founders])

        def integrand(L: Array, lasting: Array, mortality: Array, M: Array, ahead: Array) -> Array:
            slopes = np.tensordot(schedule.M.dense(M) * (1 - ahead[:, None]), L, ((0, 2), (0, 1)))
            return np.vstack([np.tensordot([lasting, mortality], L), slopes])

        if self._stop > 0:
            ahead = still_to_come(Q, lasting, lasts, self._stop)
            found, L = along_life(Q, L, self._stop, integrand, lasting, self._mortality, schedule.birth_entries, ahead)
        found += np.vstack([lasts, ends, (schedule.open_fertility * ends) @ years]) @ L
        return found[0], found[1], found[2:].T


def _may_last(K: Array, doubt: float) -> tuple[Mask, float]:
    """The states of birth whose lines may last. Also the chance that rounding may hide, where R0 seems to be 1."""
    reach, sources, hidden = reachable(K), np.asarray(np.isinf(K).any(0)), 0.0
    for members in perron.classes(reach):
        excess = perron.radius(K[np.ix_(members, members)]) - 1
        sources[members] |= excess > 4 * doubt
        hidden = 16 * doubt if abs(excess) <= 4 * doubt else hidden
    return sources @ reach, hidden


def _dense_solver(J: Array) -> Callable[[Array, Array], Array]:
    def solve(factors: Array, b: Array) -> Array:
        inverse = inverse_over(np.eye(len(J)) - factors[:, None] * J, np.ones(len(J), bool))
        return inverse @ b if np.isfinite(inverse).all() else np.full(len(b), np.nan)

    return solve


def _in_the_end(schedule: Schedule) -> tuple[Array, float]:
    lines, n, doubt = _Lines(schedule), schedule.n, schedule.error + 4 * EPS
    if lines.has_infertile_immortals():
        warn(INFERTILE_IMMORTALS, DataWarning)
    K = Maternity(schedule).K
    may_last, hidden = _may_last(K, doubt)
    if not may_last.any():
        return np.ones(n), hidden
    y, slips, unknown = np.zeros(n), np.zeros(n), np.flatnonzero(may_last & K.any(1))

    def image(guess: Array) -> Image:
        y[unknown] = guess
        lasts, _, J = lines.fates(y, unknown)
        return Image(lasts, _dense_solver(J[:, unknown]))

    if len(unknown):
        # Lines last longest if all mothers are alike, with Poisson offspring. That bound is quick to approach.
        bound, offspring = np.ones(len(unknown)), K[np.ix_(unknown, unknown)]
        for _ in range(20 if np.isfinite(K).all() else 0):
            bound = -np.expm1(-bound @ offspring)
        y[unknown], slips[unknown] = largest_fixed_point(image, bound, doubt)
    lasts, ends, J = lines.fates(y, np.arange(n))
    # A small chance is better had directly than as 1 less a large one, unless a pole in mortality spoils its integral.
    has_pole = schedule.max_age < np.inf and np.abs(schedule.Q.coef[-1, 0]).max() * schedule.max_age > 1e9
    direct = (ends < 0.5) & (not has_pole or schedule.fertile_ages[1] < schedule.max_age)
    chances = np.where(may_last, np.where(direct, ends, 1 - lasts), 1.0).clip(0.0, 1.0)
    folds = 2 - np.log(np.where(chances > 0, chances, 1.0))
    errors = np.where(chances > 1e-6, np.abs(J) @ slips / np.maximum(chances, 1e-6), slips.max() * folds)
    errors += doubt * np.where(direct, folds, 2 / np.maximum(chances, EPS))
    return chances, hidden + float(errors.max())


def extinction(
    model: Model | MatrixModel, by: ArrayLike = np.inf, *, rtol: float = RTOL
) -> Probability | Probabilities:
    """The probability that one newborn's line has died out, by the newborn's state.

    Lines are independent, so for several founders multiply their probabilities.

    Parameters
    ----------
    model
        The rates. For a `MatrixModel` the result is by the founder's class, and births are Poisson in each step.
    by
        The time since the founder's birth at which nobody of the line is alive, or an array of such times. By default
        the chance that the line ever ends, which is 1 unless R0 is above 1.
    rtol
        The relative error to aim at.

    Returns
    -------
    Probability or Probabilities
        A float, or a read-only array with the axes of `by` and then the states. Either has an `error`.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model = mk.Model(1 / 80, mk.Steps([20, 45], [0.1]))
    >>> round(mk.chance.extinction(model), 9)
    0.516185879
    >>> round(mk.chance.extinction(model, by=10), 9)
    0.117503097
    """
    check_rtol(rtol)
    given = floats("by", by)
    if not (given >= 0).all():
        raise InputError(f"by is {by!r:.80}; give times since the founder's birth, 0 or more, or inf")
    times, places = np.unique(given.ravel(), return_inverse=True)
    finite, parts = times[times < np.inf], []
    if isinstance(model, MatrixModel):
        shape, labels = [model.size], _matrices.labels(model)
        parts.append(_matrices.extinct_by(model, finite))
        if len(finite) < len(times):
            parts.append(_matrices.in_the_end(model))
    else:
        schedule = checked_life(model)
        shape, labels = ([schedule.n], {"state": list(model.states)}) if model.states else ([], {})
        parts.append(extinct_by(schedule, finite, rtol))
        if len(finite) < len(times):
            parts.append(_in_the_end(schedule))
    values = np.vstack([chances for chances, _ in parts])[places].reshape((*given.shape, *shape))
    error = max(error for _, error in parts)
    check_accuracy("extinction", error, rtol)
    if not values.ndim:
        return Probability._of(float(values), error)
    return Probabilities._of(values, error=error, _times=given.ravel(), _labels=labels)
