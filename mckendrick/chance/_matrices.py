"""The same questions for a matrix model. In each step a member moves or dies, and bears a Poisson number."""

from collections.abc import Callable

import numpy as np

from .._errors import DataWarning, InputError, warn
from .._numerics import EPS, Array, Mask
from .._numerics.compiling import kernel
from .._numerics.matrices import TIE
from ..discrete import Entries, MatrixModel, Spectrum, resolvent
from ._fixed_point import INFERTILE_IMMORTALS, Image, largest_fixed_point
from ._results import Labels

ROUNDING = 1e-14  # a column of survival that sums so nearly to 1 loses nobody
STEPS_AT_ONCE = 20_000_000  # times the entries, between chances to interrupt


def labels(model: MatrixModel) -> Labels:
    found = {"class": model._names} if model._names else model._labels()
    return {name: list(values) for name, values in found.items()}


def _parts(model: MatrixModel, what: str) -> tuple[Entries, Entries, Array]:
    """U, F and the chance of dying, by class."""
    U, F = model._parts(what)
    dying = 1 - _by_class(U, U.values)
    if dying.min() < -1e-12:
        raise InputError(
            f"the survival of class {dying.argmin()} sums to {1 - dying.min():.9g}, which is no probability; "
            f"{what} needs each column of survival to sum to at most 1"
        )
    return U, F, np.where(dying > ROUNDING, dying, 0.0)


def _by_class(A: Entries, values: Array) -> Array:
    """The sum over each column of these values, one for each entry."""
    return np.asarray(np.bincount(A.columns, values, A.size), float)


def _endless(U: Entries, dying: Array, gains: Array) -> tuple[Mask, Mask]:
    """The classes among which people stay for ever, and those of them where they keep gaining."""
    groups = U.classes()
    leaking = np.union1d(groups[dying > 0], groups[U.columns[groups[U.rows] != groups[U.columns]]])
    closed = ~np.isin(groups, leaking)
    return closed, closed & np.isin(groups, groups[gains > 0])


def accumulated(model: MatrixModel, what: str) -> tuple[Array, Array, float]:
    """The mean and variance of the time lived, or of the expected births along a life, and their error."""
    U, F, dying = _parts(model, what)
    gains = np.full(U.size, model.step) if what == "lifespan" else _by_class(F, F.values)
    closed, gaining = _endless(U, dying, gains)
    endless = U.reached(gaining, backwards=True)
    kept = ~(closed | endless)
    solve = resolvent(1.0, U.where(kept[U.columns]).transposed().sparse()).solve
    mean = solve(gains * kept)
    ahead = _by_class(U, U.values * mean[U.rows])
    surprises = dying * ahead**2 + _by_class(U, U.values * (mean[U.rows] - ahead[U.columns]) ** 2)
    error = 16 * EPS * float(solve(1.0 * kept).max(initial=1.0))
    variance = solve(surprises * kept)
    variance[variance <= (error * mean) ** 2 * error / EPS] = 0.0
    return np.where(endless, np.inf, mean), np.where(endless, np.inf, variance), error


def _may_last(A: Entries) -> tuple[Mask, float]:
    groups, sources, hidden = A.classes(), np.zeros(A.size, bool), 0.0
    inner = groups[A.rows] == groups[A.columns]
    for group in np.unique(groups[A.rows[inner]]):
        excess = Spectrum(A.where(inner & (groups[A.rows] == group))).root - 1
        sources[groups == group] = excess > TIE / 10
        hidden = TIE if abs(excess) <= TIE / 10 else hidden
    return sources, hidden


def in_the_end(model: MatrixModel) -> tuple[Array, float]:
    U, F, dying = _parts(model, "extinction")
    closed, bearing = _endless(U, dying, _by_class(F, F.values))
    if (closed & ~bearing).any():
        warn(INFERTILE_IMMORTALS, DataWarning)
    A = U.plus(F)
    sources, hidden = _may_last(A)
    unknown, y = A.reached(sources | bearing, backwards=True) & ~bearing, 1.0 * bearing
    chances, slips = 1 - y, np.zeros(U.size)
    if not unknown.any():
        return chances, hidden

    def solver(J: Entries) -> Callable[[Array, Array], Array]:
        block = J.transposed().sparse()[unknown][:, unknown]

        def solve(factors: Array, b: Array) -> Array:
            try:
                return np.asarray(resolvent(1.0, block * factors[:, None]).solve(b))
            except RuntimeError:  # singular
                return np.full(len(b), np.nan)

        return solve

    def image(guess: Array) -> Image:
        y[unknown] = guess
        own, young = _by_class(U, U.values * y[U.rows]), _by_class(F, F.values * y[F.rows])
        none = np.exp(-young)
        moves, born = U.values * none[U.columns], F.values * ((1 - own) * none)[F.columns]
        J = U._replace(values=moves).plus(F._replace(values=born))
        return Image((own * none - np.expm1(-young))[unknown], solver(J))

    y[unknown], slips[unknown] = largest_fixed_point(image, np.ones(unknown.sum()), 4 * EPS)
    # A small chance is not 1 less a large one: with the offspring's lines known, it solves a linear equation.
    none = np.exp(-_by_class(F, F.values * y[F.rows]))
    staying = U._replace(values=U.values * none[U.columns]).where(unknown[U.columns])
    small = resolvent(1.0, staying.transposed().sparse()).solve(np.where(unknown, dying * none, chances))
    chances = np.where(y > 0.5, small, 1 - y).clip(0.0, 1.0)
    folds = 2 - np.log(chances[chances > 0].min(initial=1.0))
    return chances, hidden + float(2 * slips.max() + 8 * EPS) * folds


@kernel
def _step_on(U: Entries, F: Entries, dying: Array, gone: Array, lasting: Array, steps: int) -> bool:
    """Advance the chances that a line is gone and that it lasts, each to its own accuracy. True once they settle."""
    sums = np.empty((3, len(gone)))
    for _ in range(steps):
        for j in range(len(gone)):
            sums[0, j], sums[1, j], sums[2, j] = dying[j], 0.0, 0.0
        for e in range(len(U.rows)):
            sums[0, U.columns[e]] += U.values[e] * gone[U.rows[e]]
            sums[1, U.columns[e]] += U.values[e] * lasting[U.rows[e]]
        for e in range(len(F.rows)):
            sums[2, F.columns[e]] += F.values[e] * lasting[F.rows[e]]
        settled = True
        for j in range(len(gone)):
            none = np.exp(-sums[2, j])
            ends, lasts = sums[0, j] * none, sums[1, j] * none - np.expm1(-sums[2, j])
            ends, lasts = (ends, 1 - ends) if ends < 0.5 else (1 - lasts, lasts if lasts > 1e-300 else 0.0)
            settled = settled and ends <= gone[j] and lasts >= lasting[j]
            gone[j], lasting[j] = max(ends, gone[j]), min(lasts, lasting[j])
        if settled:
            return True
    return False


def extinct_by(model: MatrixModel, times: Array) -> tuple[Array, float]:
    """At the last count no later than each of these times, which are in order."""
    U, F, dying = _parts(model, "extinction")
    gone, lasting, found = np.zeros(U.size), np.ones(U.size), np.empty((len(times), U.size))
    done, settled, stride = 0, False, STEPS_AT_ONCE // (len(U.rows) + len(F.rows) + 10 * U.size) + 1
    for k, time in enumerate(times.tolist()):
        steps = int(min(time / model.step * (1 + 1e-12), 1e300))
        while done < steps and not settled:
            settled, done = _step_on(U, F, dying, gone, lasting, min(stride, steps - done)), min(done + stride, steps)
        found[k] = gone
    return found, 4 * EPS * (2 + min(done, 1e4) ** 0.5 - np.log(found[found > 0].min(initial=1.0)))
