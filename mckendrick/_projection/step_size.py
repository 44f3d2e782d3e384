"""How long each step is, and how many terms in time it has."""

import math

import numpy as np

from .._numerics import Array
from .._numerics.compiling import ROW
from .._numerics.lexis import MILD, Field, Population, layers, next_kink, paces
from .feedback import Attempt
from .sampler import Sampler

FEWEST_TERMS = 5


class StepSize:
    """`width` is the step that the accuracy would allow. Kinks and costs may keep the steps shorter."""

    def __init__(self, width: float, tolerance: float) -> None:
        self.width, self.tolerance, self._most = width, tolerance, min(round(3 - 1.2 * math.log10(tolerance)), ROW - 1)
        self._terms, self._span, self._kink = self._most, 0.0, 0.0
        self._quiet = 0  # steps since a kink was last met
        # These learn from failures.
        self._failed = np.inf  # the error of the last
        self._threshold = 3.0  # in tolerances: a step ends at any kink that is stronger
        self._fewest = float(FEWEST_TERMS)
        self._daring = 0.3  # how fast the width grows where only fast rates keep the steps short
        self._refused, self._waited, self._wait = np.inf, 0, 4  # a span that failed, which is left alone for a while

    def begin(self, rates: Sampler, field: Field, life: float) -> None:
        """Choose the first width from the rates, since a step that is far too long is slow to fail."""
        pace = paces(field)
        self.width = min([self.width, *(MILD / pace[pace * np.diff(rates.grid) > 2 * MILD]).tolist()])
        if rates.tabular and 200 * rates.narrowest > life:
            self.width = min(self.width, rates.narrowest)

    def restart(self, last: Attempt) -> None:
        """After a jump, fast rates make a transient."""
        if last.passage.reach > 10 * MILD:
            self.width = min(self.width, MILD / last.passage.fastest)

    def terms(self, rates: Sampler, span: float) -> tuple[int, int]:
        """The terms to try first, and the most."""
        most = self._most + (rates.tabular and span < 1.001 * rates.narrowest)
        return min(self._terms, most) if span < 1.01 * self._span else most, most

    def more_terms(self, terms: int, error: float) -> int:
        self._fewest = terms + 1.9
        return terms + (3 if error > 100 * self.tolerance else 2)

    def _cheapest(self, rates: Sampler, last: Attempt) -> float:
        """The width to aim at, where the accuracy would allow a longer one at a higher price."""
        width, pace = self.width, last.passage.pace
        if rates.tabular and 1 / 8 < width / rates.narrowest < min(len(pace) / 8, 8):
            return rates.narrowest / math.ceil(rates.narrowest / width)
        if last.passage.fastest * width > 2 * MILD:  # fast rates need short steps, or thin strips and short parts
            fast, reach = layers(last.field, pace, width).T
            thin = ((10 + 2 * np.log1p(reach / 40)) * np.minimum(reach / 3, 50))[reach > MILD].sum()
            if reach.max() > 2 * MILD and (reach.max() / MILD - 1) * (2 * len(pace) + 40) < thin:
                return float(0.9 * MILD / fast[reach.argmax()])
        return width

    def first_end(
        self, population: Population, rates: Sampler, last: Attempt | None, stop: float, shortest: float
    ) -> float:
        """Equal steps to the next time at which the solution is sure to be rough."""
        time, width = population.time, self.width if last is None else self._cheapest(rates, last)
        capped = width < self.width
        self._quiet += 1
        # Steps that fit a lattice meet kinks only at their ends, so after a few of those the search is made rarely.
        on_lattice = capped and rates.tabular and self._quiet > 8 and self._quiet % 16 > 0
        if last is not None and self._kink - time < shortest and not on_lattice:
            window, limit = (
                (time, min(stop, time + (1.0 if capped else 2.2) * width), width),
                self._threshold * self.tolerance,
            )
            kink, strength = _next_kink(rates.steady or last.field, population, last.scales, window, limit)
            self._kink, self._quiet = (kink, 0) if strength else (0.0, self._quiet)
        if min(self._kink - time, stop - self._kink) > shortest:
            stop = self._kink
        pieces = math.ceil((stop - time) / width - (1e-9 if capped else 0.1))
        span = width if capped and pieces > 1 else (stop - time) / max(pieces, 1)
        if self._waited < self._wait and abs(span / self._refused - 1) < 0.01:
            self._kink = time + span
            return time + span / 2
        return stop if pieces <= 1 else time + max(span, shortest)

    def earlier_end(self, population: Population, attempt: Attempt, end: float, error: float, shortest: float) -> float:
        """After a failure: the strongest kink, if it may be to blame, and otherwise a shorter step."""
        time, span, share = population.time, end - population.time, 0.4
        stiff = attempt.passage.reach > 10 * MILD
        self._daring *= 0.9 if stiff else 1.0
        if error < np.inf:
            kink, strength = _next_kink(attempt.field, population, attempt.scales, (time, end, span), 0.0)
            if strength > error / 300 and min(kink - time, end - kink) > shortest:
                self._threshold = min(self._threshold, max(strength / self.tolerance / 3, 0.003))
                self._quiet = 0
                return kink
            share = 0.85 * (self.tolerance / error) ** (1 / (len(attempt.totals) - 1))
        if stiff and self._waited == 0 and error > self._failed / 30:  # a shorter step did not help: it is a transient
            share = 0.0
        self._failed, least = error, 0.2 if share else min(MILD / attempt.passage.reach, 0.2)
        self._wait = 2 * self._wait if abs(span / self._refused - 1) < 0.01 else 8
        self._refused, self._waited, self.width = span, 0, max(span * min(max(share, least), 0.7), shortest)
        return time + max(span / math.ceil(span / self.width - 0.1), shortest)

    def succeed(self, attempt: Attempt, error: float, until: float) -> None:
        span, terms, tolerance = attempt.field.duration, len(attempt.totals), self.tolerance
        growth = min(2.5 if attempt.iterations < 13 else 1.0, 0.9 * (tolerance / (error + 1e-30)) ** (1 / (terms - 1)))
        held = span < 0.9 * self.width or terms < self._most
        self.width = max(self.width, span * growth) if held else span * max(growth, 0.8)
        if (growth > 2 or terms < self._most - 3) and attempt.passage.fastest * span > MILD / 2:
            self.width = min((1 + self._daring) * self.width, until)
        spare = (attempt.fewer < tolerance / 3) + (attempt.fewer < tolerance / 100 and terms > 9)
        self._fewest, self._waited = max(self._fewest - 0.1, FEWEST_TERMS), self._waited + 1
        self._terms = min(max(terms - spare, int(self._fewest)), terms) if held else terms
        self._span, self._threshold = span, min(1.05 * self._threshold, 3.0)


def _next_kink(
    field: Field, population: Population, scales: Array, window: tuple[float, float, float], threshold: float
) -> tuple[float, float]:
    return next_kink(field, population.edges, population.people[0], scales, window, threshold)
