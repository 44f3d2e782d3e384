"""From a guess at E to an equilibrium: where to start, and what to leave out if not everything can stay."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._errors import InputError, UndefinedError
from .._model import Schedule
from .._numerics import EPS, Array, Indices, Mask
from .._numerics.matrices import perron
from .._stable import Maternity
from .balance import Equations, Pin, balance, supported
from .stationary import Stationary

MOST_TRIES = 40  # on each side of the guess
MOST_SEARCHES = 24
PREVALENCE = 0.01  # with which the totals of a `Mixing` start


def excess(schedule: Schedule) -> float:
    """(R0 - 1) / (R0 + 1), which stays finite."""
    return math.tanh(max((x.log_radius for x in Maternity(schedule).roots()), default=-math.inf) / 2)


def _along_ray(function: Callable[[float], float]) -> float | None:
    """The logarithm of the factor on the guess, nearest 0, at which the function changes sign."""
    from scipy.optimize import brentq

    first = function(0.0)
    if abs(first) < 1e3 * EPS:
        return 0.0
    reached, strides = [0.0, 0.0], [0.1, -0.1]
    for _ in range(MOST_TRIES):
        for side in (0, 1):
            trial = reached[side] + strides[side]
            if abs(trial) > 60 or abs(strides[side]) < 1e-6:
                continue
            try:
                crossed = function(trial) * first <= 0
            except InputError:  # the rates do not exist that far out, so close in on where they end
                strides[side] /= 2
                continue
            if crossed:
                return float(brentq(function, reached[side], trial, xtol=1e-9))
            reached[side], strides[side] = trial, 1.3 * strides[side]
    return None


class Search:
    """`empty` are the states that must stay so. After a failure, `why` says what was seen."""

    def __init__(self, stationary: Stationary, guess: Array, y: Array, empty: Mask, pin: Pin | None) -> None:
        self._stationary, self._y, self._empty, self._pin = stationary, y, empty, pin
        self._weighs = np.any(stationary.weights.coef, (0, 1))  # [total, state]
        self._present = np.any(self._weighs & ~empty, 1)
        self._guess, self._searches = guess * self._present[: len(guess)], 0
        self._classes: list[Indices] = []
        self.why = "the population may be unable to persist; if it can, try a closer guess"

    def _totals(self, E: Array) -> Array:
        return np.concatenate([E, np.zeros(self._stationary.count - len(E)), self._y])

    def _start(self, E: Array) -> Array:
        """Births that go with these totals, from every group of states that descends from itself."""
        stationary, totals, n, k = self._stationary, self._totals(E), self._stationary.n, len(E)
        schedule, births = stationary.schedule(totals), stationary.recruits(totals)
        maternity = Maternity(schedule)
        self._classes = [x.members for x in maternity.roots() if not self._empty[x.members].any()]
        for members in self._classes:
            own = np.zeros(n)
            own[members] = 1.0
            if len(members) > 1 and (modes := perron.modes(maternity.K[np.ix_(members, members)])):
                own[members] = modes[0].right
            births = births + (0.0 if births[members].any() else own * self._level(own, totals, schedule, k))
        if not births.any():  # fertility may be zero only at the guess, or come only from a Mixing
            births[stationary.layout.rows] = 1.0
            births *= ~self._empty * self._level(births * ~self._empty, totals, schedule, k)
        unknowns = np.append(births, totals)
        return self._mixed(unknowns, k) if stationary.count > k else unknowns

    def _level(self, births: Array, totals: Array, schedule: Schedule, k: int) -> float:
        """The multiple of these births that makes the totals, or the number of people, that were asked for."""
        point, n = self._stationary.point(np.append(births, totals), schedule), len(births)
        if self._pin is not None and point.people.any():
            return float(self._pin.value / point.people.sum())
        made = np.abs(point.image[n : n + k])
        return float(np.abs(totals[:k])[made > 0].sum() / made.sum()) or 1.0 if made.any() else 1.0

    def _mixed(self, unknowns: Array, k: int) -> Array:
        """With some infection in every group, which a few generations then bring near its level."""
        stationary, n = self._stationary, self._stationary.n
        own, point = slice(n + k, n + stationary.count), stationary.point(unknowns)
        in_groups = np.concatenate(
            [
                point.density.totals(x._edges).sum(1) + (x._edges[1:] == np.inf) * point.older.sum()
                for x in stationary.model._mixings
                for _ in range(1 + x._per_capita)
            ]
        )
        shares = np.where(self._weighs[k:].all(1), 1.0, PREVALENCE)
        unknowns[own] = in_groups * shares * self._present[k:]
        for _ in range(6):
            made, now = stationary.point(unknowns).image[own], unknowns[own]
            if not (np.abs(made - now) > 0.3 * made).any():
                break
            unknowns[own] = made**0.7 * now**0.3
        return unknowns

    def _without_carriers(self, start: Array) -> Array:
        """With zero for whatever would fill the empty states, such as infected vectors, and for what fills that."""
        stationary, n = self._stationary, self._stationary.n
        start, absent = start.copy(), np.zeros(len(start), bool)
        absent[n : n + stationary.count] = ~self._present

        def leaks(unknowns: Array) -> Array:
            try:
                point = stationary.point(unknowns)
            except (InputError, UndefinedError):
                return np.full(1, np.inf)
            return np.append(point.people[self._empty], np.abs(point.image[absent]))

        while (before := leaks(start)).any():
            others = n + np.flatnonzero(start[n:])
            carriers = [j for j in others if (leaks(start * (np.arange(len(start)) != j)) < 0.999 * before).any()]
            if not carriers:
                break
            start[carriers], absent[carriers] = 0.0, True
        return start

    def _starts(self) -> Iterator[Array]:
        stationary, guess, model = self._stationary, self._guess, self._stationary.model
        direct = bool(model._environment or model._recruitment or model._mixings or self._empty.any())
        if direct:
            yield (first := self._start(guess))
            if self._empty.any() and not np.array_equal(fewer := self._without_carriers(first), first):
                yield fewer
        if not model._recruitment:
            shift = _along_ray(lambda x: excess(stationary.schedule(self._totals(guess * math.exp(x)))))
            if shift is None and not model._environment:
                side = "above" if excess(stationary.schedule(self._totals(guess))) > 0 else "below"
                self.why = f"R0 stays {side} 1 at every multiple of it"
            elif shift is not None and (shift or not direct):
                yield self._start(guess * math.exp(shift))
        if direct:
            yield from (self._start(guess * factor) for factor in (1e2, 1e-2, 1e4, 1e-4) if guess.any())
        elif len(guess) > 1:
            yield self._start(guess)

    def _is_wanted(self, found: Equations) -> bool:
        people = found.point.people
        return bool((people.any() or self._empty.all()) and not people[self._empty].any())

    def _absences(self, start: Array, ended: Equations) -> Iterator[Indices]:
        """Sets of unknowns that may have to be zero, with those that were dwindling first."""
        n, gaps = self._stationary.n, np.zeros(len(start))
        gaps[ended.active] = ended.residual(ended.point)[: ended.active.sum()]
        dwindled = ended.logs & (ended.point.unknowns < 1e-3 * start)
        failing = ended.logs & (gaps < 0.02 * gaps.min())
        others = n + np.flatnonzero(start[n:] > 0)
        rare = n + np.flatnonzero(np.append(~self._weighs.all(1), self._y > 0))
        mixing = rare[(rare >= n + len(self._guess)) & (rare < ended.first_y)]
        yield from (np.flatnonzero(mask) for mask in (dwindled, failing, dwindled | failing))
        yield from (np.intersect1d(np.flatnonzero(mask), rare) for mask in (dwindled, failing))
        sizes = [(len(x._edges) - 1) * (1 + x._per_capita) for x in self._stationary.model._mixings]
        bounds = n + len(self._guess) + np.cumsum([0, *sizes])
        strains = np.split(mixing, np.searchsorted(mixing, bounds[1:-1])) if len(sizes) > 1 else []
        singles = [*self._classes, mixing, *strains, *np.setdiff1d(others, mixing)[:, None]]
        yield from sorted((x for x in singles if len(x)), key=lambda x: gaps[x].mean())

    def found(self) -> tuple[Equations | None, bool]:
        """An equilibrium with as much present as can be, and whether something left out of it could invade."""
        failed: list[tuple[Array, Equations]] = []
        seen, invadable = set(), None
        for number, start in enumerate(self._starts()):
            ended, solved = balance(self._stationary, start, self._pin)
            if ended and solved and self._is_wanted(ended):
                return ended, False
            failed += [(start, ended)] if ended and not solved else []
            while failed and (number or self._stationary.model._is_coupled or len(self._guess) > 1):
                start, ended = failed.pop(0)
                for absent in self._absences(start, ended):
                    fewer = start.copy()
                    fewer[absent] = 0.0
                    point = supported(self._stationary, fewer) if fewer[: self._stationary.n].any() else None
                    key = (number, point and (point.unknowns != 0).tobytes())
                    if point is None or key in seen or point.unknowns[absent].all() or self._searches > MOST_SEARCHES:
                        continue
                    seen.add(key)
                    self._searches += 1
                    try:
                        rest, solved = balance(self._stationary, point.unknowns, self._pin)
                    except UndefinedError:
                        continue
                    if rest and solved and self._is_wanted(rest):
                        if not rest.is_invadable():
                            return rest, False
                        invadable = invadable or rest
                    failed += [(point.unknowns, rest)] if rest and not solved else []
        return invadable, True
