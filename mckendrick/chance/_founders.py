"""Those who are not born in a simulation: the first population, and arrivals."""

from collections.abc import Iterator

import numpy as np

from .._errors import InputError
from .._model import WATCHES, ByState, Counts, Inflow, Part, Schedule, Steps, initial_density, slots, split
from .._numerics import Array, Indices
from .._numerics.curves import Piecewise, mesh
from ._individuals import ceilings

AT_ONCE = 2**15  # people
SLABS, BANDS, AGES_IN_BAND = 100, 300, 27  # the grid on which an inflow that is a function of time is bounded
HEADROOM = 1.5
NO_EMIGRANTS = "a simulation cannot take out people who may not be there, so add emigration to mortality, as a rate"


def _parts(counts: Indices) -> Iterator[Indices]:
    """Each index as often as its count, a manageable number at a time."""
    ends = counts.cumsum()
    for first in range(0, int(ends[-1]) if len(ends) else 0, AT_ONCE):
        yield np.searchsorted(ends, np.arange(first, min(first + AT_ONCE, ends[-1])), "right")


class Ages:
    """Draws ages and states from a density. Its pieces are its cells, for one state after another."""

    def __init__(self, curve: Piecewise) -> None:
        self._edges, self._cells = curve.edges, len(curve.coef)
        self._coef = np.moveaxis(curve.coef, 2, 0).reshape(-1, curve.coef.shape[1])
        self.masses: Array = np.maximum(curve.integrals().T.ravel(), 0.0)
        self._ceilings = ceilings(self._coef)

    def within(self, pieces: Indices, rng: np.random.Generator) -> tuple[Array, Indices]:
        places = rng.random(len(pieces))
        doubtful = np.arange(len(pieces) if self._coef.shape[1] > 1 else 0)
        while len(doubtful):
            own = pieces[doubtful]
            values = np.polynomial.polynomial.polyval(places[doubtful], self._coef[own].T, False)
            doubtful = doubtful[rng.random(len(own)) * self._ceilings[own] > values]
            places[doubtful] = rng.random(len(doubtful))
        states, cells = np.divmod(pieces, self._cells)
        return self._edges[cells] + places * np.diff(self._edges)[cells], states


class FirstPopulation:
    """Every run has just the numbers given in each age group and state, at ages of its own."""

    def __init__(self, schedule: Schedule, initial: ByState) -> None:
        parts, n = split("initial", initial), schedule.n
        for _, name, part in parts:
            if not isinstance(part, Counts | Steps):
                raise InputError(
                    f"{name} is {part!r:.80}, but a simulation needs whole individuals; give Counts, "
                    "such as Counts([0, 1e-9], [5]) for five newborns"
                )
        curve = initial_density(schedule, initial).curve
        edges = mesh([curve.edges, *(part.edges for _, _, part in parts)], curve.edges[0], curve.edges[-1])
        self._ages, counts, bounds = Ages(curve.on(edges)), [], []
        for key, name, part in parts:
            cells, totals = np.searchsorted(edges[:-1], part.edges), curve.totals(part.edges)
            for state in slots([Part(key, name, ())], schedule.states, (1,))[0] or range(n):
                found = totals[:, state]
                if (broken := np.abs(found - found.round()) > 1e-7 + 1e-12 * found).any():
                    g, where = broken.argmax(), f" in the state {schedule.states.names[state]!r}" if n > 1 else ""
                    raise InputError(
                        f"{name} has {found[g]:.9g} people at ages {part.edges[g]:g} to {part.edges[g + 1]:g}{where}, "
                        "but a simulation needs whole individuals; round the counts"
                    )
                counts += found.round().tolist()
                bounds += (state * (len(edges) - 1) + np.column_stack([cells[:-1], cells[1:]])).tolist()
        self.size = float(sum(counts))
        self._counts, self._bounds = np.array(counts), np.array(bounds, np.int64).reshape(-1, 2)
        # Each group has a unit of its own, so that a small one beside a large one keeps its digits.
        shares = np.zeros(len(self._ages.masses))
        for count, (low, high) in zip(counts, bounds, strict=True):
            shares[low:high] = self._ages.masses[low:high] / count if count else 0.0
        self._running = np.append(0.0, shares.cumsum())

    def people(self, runs: int, rng: np.random.Generator) -> Iterator[Array]:
        """Rows of a time since the start, an age, a state and a run."""
        for indices in _parts(np.tile(self._counts.astype(np.int64), runs)):
            run, group = np.divmod(indices, len(self._counts))
            low, high = self._bounds[group].T
            drawn = self._running[low] + rng.random(len(low)) * (self._running[high] - self._running[low])
            pieces = np.clip(np.searchsorted(self._running, drawn, "right") - 1, low, high - 1)
            yield np.column_stack([np.zeros(len(run)), *self._ages.within(pieces, rng), run])


class SteadyArrivals:
    """A Poisson process with one density by age, between two times."""

    def __init__(self, inflow: Inflow, origin: float, start: float, end: float) -> None:
        curve, self._start, self._span = inflow.density().curve, start - origin, end - start
        values = np.vander(np.linspace(0, 1, 9), curve.coef.shape[1], True) @ curve.coef
        if values.min() < -1e-10 * values.max():
            age = curve.edges[values.min((1, 2)).argmin()]
            raise InputError(f"inflow is negative from time {start:g}, at age {age:g}; {NO_EMIGRANTS}")
        self._ages = Ages(curve)
        self.size = float(self._ages.masses.sum() * self._span)
        self._running = self._ages.masses.cumsum()

    def people(self, runs: int, rng: np.random.Generator) -> Iterator[Array]:
        for run in _parts(rng.poisson(self.size, runs)):
            pieces = np.searchsorted(self._running, rng.random(len(run)) * self._running[-1], "right")
            yield np.column_stack(
                [self._start + self._span * rng.random(len(run)), *self._ages.within(pieces, rng), run]
            )


class VaryingArrivals:
    """The same for one part of an inflow that may be a function of time. Proposals under a bound are thinned."""

    def __init__(self, inflow: Inflow, part: int, n: int, origin: float, start: float, end: float) -> None:
        self._rate, self._start, self._slab = inflow.rates[part], start, (end - start) / SLABS
        self._origin = origin
        self._states, reach = np.array(inflow.where[part] or range(n)), inflow.reaches[part]
        self._band, ages = reach / BANDS, np.linspace(0, reach * (1 - 1e-12), BANDS * AGES_IN_BAND)
        if self._rate.varying is None:
            curve = self._rate.source.curve.between(0.0, reach)
            highest = np.full((SLABS, BANDS, len(self._states)), ceilings(curve.flat).max(0))
        else:
            moments = np.linspace(start, end, SLABS * (WATCHES // SLABS + 1)).reshape(SLABS, -1).tolist()
            # Every age once in a slab; and at every moment, in each band, the age that was highest then.
            fine = np.reshape([self._values(slab[0], ages) for slab in moments], (SLABS, BANDS, AGES_IN_BAND, -1))
            peaks = (fine.max((0, 3)) + 1e-300 * (np.arange(AGES_IN_BAND) == AGES_IN_BAND // 2)).argmax(1)
            watched = ages.reshape(BANDS, -1)[np.arange(BANDS), peaks]
            seen = [np.max([self._values(t, watched) for t in slab], 0) for slab in moments]
            highest = np.maximum(fine.max(2), seen)
        wide = np.pad(highest, ((1, 1), (1, 1), (0, 0)))
        self._bounds = HEADROOM * np.lib.stride_tricks.sliding_window_view(wide, (3, 3), (0, 1)).max((-2, -1))
        self._running = (self._bounds * self._slab * self._band).cumsum()
        self.size = float(self._running[-1])

    def _values(self, t: float, ages: Array) -> Array:
        rate = self._rate
        values = (rate.source.curve(ages) if rate.varying is None else rate.sample(t, None, ages)).reshape(
            len(ages), -1
        )
        if values.min() < -1e-13 * values.max():
            raise InputError(f"inflow is negative at time {t:g}, age {ages[values.min(1).argmin()]:g}; {NO_EMIGRANTS}")
        return np.broadcast_to(values, (len(ages), len(self._states)))

    def people(self, runs: int, rng: np.random.Generator) -> Iterator[Array]:
        for run in _parts(rng.poisson(self.size, runs)):
            cells = np.searchsorted(self._running, rng.random(len(run)) * self.size, "right")
            (slab, band, entry), bounds = np.unravel_index(cells, self._bounds.shape), self._bounds.ravel()[cells]
            times = self._start + self._slab * (slab + rng.random(len(run)))
            ages = self._band * (band + rng.random(len(run)))
            values = np.array([self._values(t, ages[p : p + 1])[0, entry[p]] for p, t in enumerate(times.tolist())])
            if (values > bounds).any():
                p = (values > bounds).argmax()
                raise InputError(
                    f"inflow has a peak near time {times[p]:g}, age {ages[p]:g}, that is too narrow to be simulated "
                    "from a function; give it as a Timeline of tables"
                )
            yield np.column_stack([times - self._origin, ages, self._states[entry], run])[
                rng.random(len(run)) * bounds < values
            ]


Founders = FirstPopulation | SteadyArrivals | VaryingArrivals


def arrivals(inflow: Inflow, n: int, origin: float, start: float, end: float) -> list[Founders]:
    if not inflow.varies:
        return [SteadyArrivals(inflow, origin, start, end)]
    return [
        VaryingArrivals(inflow, part, n, origin, start, end) for part, reach in enumerate(inflow.reaches) if reach > 0
    ]
