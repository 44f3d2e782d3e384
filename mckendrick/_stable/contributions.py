"""The change in λ0 between two models, split by rate, age group and state."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._errors import RTOL, InputError, UndefinedError, check_accuracy, check_rtol
from .._model import Model, Schedule, checked_edges
from .._numerics import Array
from .._numerics.cohorts import Weights
from .._numerics.curves import Piecewise, on_common_cells
from .._numerics.matrices import perron
from .derived import Derived
from .gradient import Gradient, rates_on
from .maternity import Maternity
from .results import ByGroup, Rates
from .stable import Stable, leading

MOST_PIECES = 120  # of the path; a change of the leading class of states takes about 40


class Path:
    """The straight line from one model's rates to another's, over the ages at which either has births.

    Where one model's `max_age` has passed, it has no fertility and the other's mortality and transitions.
    """

    def __init__(self, before: Schedule, after: Schedule) -> None:
        self._ends, n = (before, after), before.n
        stop = max(end.fertile_ages[1] for end in self._ends)
        edges, Q, _ = on_common_cells([before.Q, after.Q], stop)
        self._edges, self._Q = edges, self._shared(Q, edges[:-1])
        places = [end.M.rows * n + end.M.columns for end in self._ends]
        entries = np.union1d(*places)
        self._rows, self._columns = np.divmod(entries, n)
        _, births, lead = on_common_cells([before.birth_entries, after.birth_entries], stop)
        self._M = np.zeros((2, *lead, len(entries)))
        for M, own, place in zip(self._M, births, places, strict=True):
            M[..., np.searchsorted(entries, place)] = own
        self._loss = self._shared([rates_on(end, edges[-2:]).mortality[:, 0] for end in self._ends], edges[-2:-1])

    def _shared(self, values: list[Array], ages: Array) -> list[Array]:
        for own, other, end in zip(values, values[::-1], self._ends, strict=True):
            own[ages >= end.max_age] = other[ages >= end.max_age]
        return values

    def change(self, edges: Array) -> Rates:
        ages, terms = edges[:-1], max(self._Q[0].shape[1], self._M.shape[2])
        mortality, fertility, transitions = zip(*(rates_on(end, edges, terms) for end in self._ends), strict=True)
        pairs = self._shared(list(mortality), ages), fertility, self._shared(list(transitions), ages)
        return Rates(*(after - before for before, after in pairs))

    def _at(self, share: float) -> Maternity:
        Q, M, loss = ((1 - share) * before + share * after for before, after in (self._Q, self._M, self._loss))
        births = Weights(self._rows, self._columns, M, self._ends[0].n)
        return Maternity(Derived(Piecewise(self._edges, Q), births, loss[0], 0.0))

    def growth_rate(self, share: float) -> float:
        return leading(self._at(share).roots())[0]

    def slopes(self, share: float, groups: Array) -> Array:
        """Each part of the derivative of λ0 along the path, in one flat array."""
        # Where two classes of states cross in the lead there may be no derivative, but there is one just beside.
        for s in (share, share + 1e-9 * (1 - share)):
            maternity = self._at(s)
            rate, dominant = leading(maternity.roots())
            modes = perron.modes(maternity.transform(rate)[0], [root.members for root in dominant])
            if modes:
                parts = [
                    Gradient(maternity.schedule, rate, mode, root.mean_age).totals(groups, self.change)
                    for mode, root in zip(modes, dominant, strict=True)
                ]
                return np.asarray(np.mean([np.concatenate(part, axis=None) for part in parts], 0))
        raise UndefinedError(
            "contributions are undefined: K is reducible, and a group of states that grows at the intrinsic rate "
            "feeds another that keeps pace with it, so λ0 has no derivative between the two models"
        )


def contributions(before: Model, after: Model, edges: ArrayLike, *, rtol: float = RTOL) -> ByGroup:
    """The change in λ0 from `before` to `after`, split by rate, age group and state. The parts sum to the whole.

    Each part is the change in a rate times its sensitivity, averaged along the straight line between
    the two models' rates. So no order of the changes is chosen, and swapping the models changes only signs.

    Parameters
    ----------
    before
        The first model.
    after
        The second, with the same states.
    edges
        The bounds of the age groups to report.
    rtol
        The relative error above which to warn.

    Returns
    -------
    ByGroup
        The arrays `mortality`, `fertility` and `transitions`, by age group, and their `total`.

    Examples
    --------
    >>> import mckendrick as mk
    >>> before, after = mk.Model(0.1, 0.2), mk.Model(0.08, 0.25)
    >>> parts = mk.contributions(before, after, [0, float("inf")])
    >>> parts.mortality.round(9).tolist(), parts.fertility.round(9).tolist()
    ([0.02], [0.05])
    """
    from scipy.integrate import quad_vec

    check_rtol(rtol)
    for name, model in (("before", before), ("after", after)):
        if not isinstance(model, Model):
            raise InputError(f"{name} is {model!r:.80}; give a mckendrick.Model")
    groups, ends = checked_edges(edges), (Stable(before, rtol), Stable(after, rtol))
    if before.states != after.states:
        raise InputError(
            f"before has the states {list(before.states)!r:.200} and after has {list(after.states)!r:.200}; "
            "give both models the same states=[...], in the same order"
        )
    for name, end in zip(("before", "after"), ends, strict=True):
        if end.growth_rate == -math.inf:
            raise UndefinedError(f"contributions are undefined: R0 is 0 in {name}, so the change in λ0 is infinite")
    path, n = Path(before._schedule, after._schedule), before._schedule.n
    every = np.union1d(groups, [0.0, np.inf])

    def slopes(share: float, *_: object, **__: object) -> Array:
        return path.slopes(share, every)

    flat, missed = quad_vec(slopes, 0, 1, epsrel=max(0.01 * rtol, 1e-14), norm="max", limit=MOST_PIECES)
    size, count = float(np.abs(flat).sum()), len(every) - 1
    mortality, fertility, transitions = np.split(flat, [count * n, count * (n + n * n)])
    parts = Rates(mortality.reshape(count, n), fertility.reshape(count, n, n), transitions.reshape(count, n, n))
    inside = (every[:-1] >= groups[0]) & (every[:-1] < groups[-1])
    outside = sum(float(np.abs(part[~inside]).sum()) for part in parts)
    if outside > 0.01 * rtol * size:
        raise InputError(
            f"edges run from {groups[0]:g} to {groups[-1]:g}, but {outside / size:.2g} of the contributions come from "
            "other ages, so the parts would not sum to the whole; start the edges at 0 and end them with inf"
        )
    # The two rates are found independently of the path, so their difference checks the sum.
    rounding = sum(end._rate_error / end._dominant[0].mean_age for end in ends)
    gap = abs(flat.sum() - (ends[1].growth_rate - ends[0].growth_rate)) - rounding
    error = max(end._rate_error for end in ends) + (max(missed, gap) / size if size else 0.0)
    for name, end, share in zip(("before", "after"), ends, (1e-15, 1 - 1e-15), strict=True) if error > rtol else ():
        if (nearby := path.growth_rate(share)) - end.growth_rate > max(0.3 * gap, rtol * size):
            raise UndefinedError(
                f"contributions are undefined: λ0 is {end.growth_rate:.6g} in {name}, but the least step towards the "
                f"other model makes it jump to {nearby:.6g}, as births at ages without end do in a steep decline; "
                "give fertility a last age"
            )
    check_accuracy("contributions", error, rtol)
    return ByGroup("contribution", before._schedule.states, groups, Rates(*(x[inside] + 0.0 for x in parts)), error)
