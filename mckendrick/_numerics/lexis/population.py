"""A population of bands, and what a step of a field does to it."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..arrays import EPS, Array, Indices
from ..compiling import ROW
from ..curves import CUT, Piecewise, mesh, to_powers
from . import bands
from .bands import Grain
from .characteristics import follow
from .crossings import layers, with_layers
from .field import DEATH, MILD, Field, outline, paces
from .legendre import LAST_TERMS, NODES, TO_TERMS, WEIGHTS
from .tables import cross_tables

NONE = np.empty(0)
_NO_SERIES, _NO_TALLIES, _OWN = np.empty((0, 1)), np.empty((0, 0)), np.array([bands.OWN])
MOST_SPLITS = 8
MOST_AGES = 100  # at which strips are cut, besides two for each cell; beyond that the old ones are forgotten
SMOOTHEST = 1e-12  # the least tolerance for a band, above the noise of sixteen terms


class Population:
    """The people at one time, in one or more copies on the same bands. Strips have needed cuts at the `ages`."""

    def __init__(self, time: float, edges: Array, people: Array, ages: Array = NONE) -> None:
        self.time, self.edges, self.people, self.ages = time, edges, people, ages

    def first_copy(self) -> "Population":
        return Population(
            self.time, self.edges, self.people if len(self.people) == 1 else self.people[:1].copy(), self.ages
        )

    @classmethod
    def of(cls, density: Piecewise, time: float, narrowest: float) -> "Population":
        """Cells narrower than `narrowest` would be lost in the rounding of a later time, so they are widened."""
        for _ in range(MOST_SPLITS):
            widths = np.diff(density.edges)
            values = np.einsum("cki,qk->ciq", density.coef, NODES[:, None] ** np.arange(density.coef.shape[1]))
            rough = (np.abs(values @ LAST_TERMS[1]) > 1e-13 * np.abs(values).max(2)).any(1) & (widths > 64 * narrowest)
            if density.coef.shape[1] <= ROW or not rough.any():
                break
            density = density.on(np.union1d(density.edges, (density.edges[:-1] + CUT * widths)[rough]))
        edges, people = density.edges[: len(values) + 1], values * widths[:, None, None]
        if widths.min() < narrowest:
            # A run of narrow cells becomes one band, and takes its width from the next, whose people are squeezed.
            wide = widths >= narrowest
            starts = np.flatnonzero(wide | np.append(True, wide[:-1]))
            people = np.where(
                wide[starts, None, None], people[starts], np.add.reduceat(people @ WEIGHTS, starts)[..., None]
            )
            edges = np.append(edges[starts], edges[-1])
            for b in range(len(starts)):
                edges[b + 1] = max(edges[b + 1], edges[b] + narrowest)
            for b in range(len(starts), 0, -1):  # nobody is pushed past the last age
                edges[b] = min(
                    edges[b], max(density.edges[-1], narrowest * len(starts)) - narrowest * (len(starts) - b)
                )
        return cls(time, edges - time, np.ascontiguousarray(people[None]))

    def within(self, oldest: float, max_age: float) -> "Population":
        """Without those past `max_age`, and with an empty band up to the age `oldest` if it ends before that."""
        edges, people, slack = self.edges, self.people, 8 * EPS * (oldest + abs(self.time))
        if edges[-1] + self.time > max_age + slack:
            edges, people, marks = bands.cut(edges, people, np.array([max_age - self.time]), self.time)
            edges, people = edges[: marks[0] + 1], np.ascontiguousarray(people[:, : marks[0]])
        if edges[-1] + self.time < oldest - slack:
            edges, people = np.append(edges, oldest - self.time), np.concatenate([people, 0 * people[:, :1]], 1)
        return Population(self.time, edges, people, self.ages)

    def counts(self, groups: Array) -> Array:
        cuts = np.clip(groups - self.time, self.edges[0], self.edges[-1])
        edges, people, _ = bands.cut(self.edges, self.people[:1], cuts, self.time)
        first = np.searchsorted((edges[:-1] + edges[1:]) / 2, cuts)
        sums = np.add.reduceat(np.vstack([people[0] @ WEIGHTS, np.zeros(people.shape[2])]), first)[:-1]
        return np.asarray(sums * (first[1:] > first[:-1])[:, None])

    def at(self, cohorts: Array) -> Array:
        """The density in these cohorts. At a jump it is that of the later births, or of the higher first ages."""
        b = np.clip(
            np.searchsorted(self.edges, np.where(cohorts < 0, np.nextafter(cohorts, -np.inf), cohorts), "right") - 1,
            0,
            len(self.edges) - 2,
        )
        widths, people = np.diff(self.edges)[b, None], self.people[0, b]
        polynomials = legendre.legvander(np.clip(2 * (cohorts - self.edges[b]) / widths[:, 0] - 1, -1, 1), ROW - 1)
        values = people[..., 0] + np.einsum("piq,pq->pi", people - people[..., :1], polynomials @ TO_TERMS.T)
        return np.asarray(values / widths * (cohorts < self.edges[-1])[:, None])

    def extremes(self) -> tuple[Array, Array]:
        """The least and the largest density in each state."""
        density = self.people[0] / np.diff(self.edges)[:, None, None]
        return density.min((0, 2)), density.max((0, 2))

    def density(self) -> Piecewise:
        """By age, with the widths as rounding leaves them, so that each band keeps its people."""
        ages = np.append(0.0, self.edges[1:] + self.time)
        people, widths = self.people[0], np.diff(ages)
        series = (people - people[..., :1]) @ TO_TERMS
        series[..., 0] += people[..., 0]
        series[widths < 1e3 * EPS * (ages[1:] + abs(self.time)), :, 1:] = 0.0
        coef = np.swapaxes(series @ to_powers(ROW).T, 1, 2)[widths > 0] / widths[widths > 0, None, None]
        return Piecewise(np.append(0.0, ages[1:][widths > 0]), np.ascontiguousarray(coef))

    def merged(self, tolerance: float, grain: Grain) -> "Population":
        edges, people = bands.merge(self.edges, self.people, tolerance, self.time, grain)
        return Population(self.time, edges, np.ascontiguousarray(people[:, : len(edges) - 1]), self.ages)


class Kind(NamedTuple):
    """What a field's links can do."""

    moves: bool
    arrivals: bool

    def stages(self, states: int, terms: int) -> int:
        """The fewest stages in a step whose totals need so many terms."""
        return min(terms, 2 * states + 1) if self.moves else 0

    @classmethod
    def of(cls, links: Indices, n: int) -> "Kind":
        inside = (links[:, 2] > DEATH) & (links[:, 2] < n)
        exits = (links[:, 2] == DEATH).sum() != n  # the way of tables takes just one for each state
        return cls(bool((inside & (links[:, 1] < n)).any() or exits), bool((inside & (links[:, 1] == n)).any()))


class Passage:
    """A population on its way through a field, from its own time to `end`."""

    def __init__(
        self,
        population: Population,
        field: Field,
        kind: Kind,
        end: float,
        tolerance: float,
        groups: Array = NONE,
        fewest: tuple[int, int] = (0, 0),
    ) -> None:
        start = population.time
        self.window, self._kind, self.cell_edges = (start, end, tolerance, *fewest), kind, field.edges
        self.pace, self.fastest, self._at_edges, cuts = outline(field, start, end)
        self.reach = self.fastest * (end - start)
        if self.reach > MILD:
            cuts = with_layers(self._at_edges, layers(field, self.pace, end - start))
            self.reach = float((self.pace * np.minimum(np.diff(field.edges[:, 0]), end - start)).max())
        self.ages = population.ages if len(population.ages) < MOST_AGES + 2 * len(self.pace) else NONE
        if len(self.ages):
            cuts = np.sort(np.concatenate([cuts, self.ages[self.ages > start - end] - start]))
        if len(groups):
            cuts = mesh([cuts, groups - start, groups - end], -end, np.inf)
        self.edges, self.people, self._marks = bands.cut(population.edges, population.people, cuts, start)
        self._strips = self.edges if len(self._marks) == len(self.edges) else self.edges[self._marks]
        self._gathered: dict[int, Array] = {}
        self._shares: dict[int, Array] = {}
        self.tables = (
            not any(kind)
            and not len(self.ages)
            and field.fixed.shape[2] == field.edges.shape[1] == 1
            and self.fastest * (end - start) <= MILD
        )

    def _starts(self, copy: int) -> Array:
        if copy not in self._gathered:
            self._gathered[copy] = bands.gather(self.edges, self.people[copy], self._marks)
        return self._gathered[copy]

    def outputs(self, field: Field, series: Array, copy: int = 0) -> float:
        """Fill a whole step's series, which come with a guess at births. Returns how far those are from settled."""
        strips = self._strips
        if self.tables and field.varying.shape[2] == 1:
            starts = self.people[copy] if len(strips) == len(self.edges) else self._starts(copy)
            shares = self._shares[copy] = np.empty((1, len(starts), field.states, ROW))
            change = cross_tables(field, self.window[2], self._at_edges, strips, starts, series, shares)
            if change != -1:
                return change
        self.tables = False
        self._shares.pop(copy, None)
        starts = self._starts(copy)
        return follow(
            field, paces(field), self.window, strips[:-1], strips[1:], NONE, starts.copy(), series, NONE, _NO_TALLIES
        )

    def give_birth(self, field: Field, births: Array, terms: int, copy: int = 0) -> None:
        bands.give_birth(self.edges, self.people[copy], births, terms, self.window[0], field.start, field.duration)

    def tallies(self, field: Field, groups: Array) -> Array:
        """By age group: the flow through each link, and then those who leave the last cell, by state."""
        out, strips = np.zeros((len(groups) - 1, len(field.links) + field.states)), self._strips
        follow(field, self.pace, self.window, strips[:-1], strips[1:], NONE, self._starts(0), _NO_SERIES, groups, out)
        links, fixed, (start, end, *_) = field.links, field.fixed.shape[1], self.window
        for k in np.flatnonzero((links[:, 1] == field.states) & (links[:, 2] >= field.states) & (groups[0] == 0)):
            column, times = links[k, 0], (start - field.start + (end - start) * NODES) / field.duration
            series = field.fixed[0, column, :1] if column < fixed else field.varying[0, column - fixed, 0]
            out[0, k] = (end - start) * (legendre.legval(2 * times - 1, series) @ WEIGHTS)
        return out

    def _followed(self, field: Field, edges: Array, people: Array) -> Array:
        follow(field, paces(field), self.window, edges[:-1], edges[1:], NONE, people, _NO_SERIES, NONE, _NO_TALLIES)
        return people

    def _transfer(self, field: Field, copy: int) -> tuple[Array, Indices]:
        """What becomes of one person in each state and strip, or of one unit of width."""
        if copy in self._shares:
            return self._shares[copy], _OWN
        n = field.states
        origins = np.array([*(range(n) if self._kind.moves else _OWN), *[n] * self._kind.arrivals])
        present = np.add.reduceat(self.people[copy].any(2), self._marks[:-1]) > 0
        shares = np.zeros((len(origins), len(present), n + 1, ROW))
        for column, origin in zip(shares, origins.tolist(), strict=True):
            states = slice(n) if origin == bands.OWN else slice(origin, origin + 1)
            column[:, states] = 1.0 if origin == n else present[:, states, None]
            self._followed(field, self._strips, column)
        return shares, origins

    def arrival(self, fields: list[Field], grain: Grain) -> tuple[Population, Array, float]:
        """Each copy at the end of its own field, once the newborn are in, and the first copy's totals.

        Bands and strips are cut until each is one polynomial. The last result is the error of the strips as they were.
        """
        (start, end, tolerance, *_), n = self.window, fields[0].states
        # With many states, following each band is quicker than following each state in each strip.
        # So it is under stiff rates, where one person in one state starts with a transient that a population lacks.
        singly = self._kind.moves and (self.reach > 3 * MILD or n > 3 and 1.5 * len(self.edges) < n * len(self._marks))
        tolerance, error = max(tolerance, SMOOTHEST), 0.0
        transfers: list[tuple[Array, Indices]] = []
        found: tuple[Array, Indices, Array, Indices]
        for attempt in range(MOST_SPLITS + 1):
            edges, people, out = self.edges, self.people, np.empty(self.people.shape)
            if not transfers and not singly:
                transfers = [self._transfer(field, k) for k, field in enumerate(fields)]
            for copy in range(len(fields) - 1, -1, -1):
                if singly:
                    every = np.arange(len(edges))
                    ends = self._followed(fields[copy], edges, bands.gather(edges, people[copy], every))
                    found = np.ascontiguousarray(ends[:, :n]), every, np.ones((1, len(ends), n, ROW)), _OWN
                else:
                    found = people[copy], self._marks, *transfers[copy]
                errors, roughest, doubt, totals = bands.carry(edges, *found, end, grain, out[copy])
            if not (roughest > tolerance or doubt > tolerance) or attempt == MOST_SPLITS:
                break
            errors[:, np.diff(edges) < 1e4 * EPS * (np.abs(edges[1:]) + end)] = 0.0
            if not errors.max() > tolerance:
                break
            strips, error = self._strips, max(error, errors[1].max())
            new = (strips[:-1] + CUT * np.diff(strips))[np.maximum.reduceat(errors[1], self._marks[:-1]) > tolerance]
            cuts = new if len(new) else (edges[:-1] + CUT * np.diff(edges))[errors[0] > tolerance]
            self.edges, self.people, _ = bands.cut(edges, people, cuts, end)
            if len(new):
                self.ages, self._gathered, self._shares, transfers = np.append(self.ages, new + start), {}, {}, []
            self._marks = np.unique(
                np.abs(self.edges[:, None] - new).argmin(0).tolist() + np.searchsorted(self.edges, strips).tolist()
            )
            self._strips = self.edges[self._marks]
        last, oldest = len(edges) - 1, self._at_edges.item(1, -1)
        while last > 1 and edges.item(last - 1) + edges.item(last) > 2 * oldest:
            last -= 1
        return Population(end, edges[: last + 1], np.ascontiguousarray(out[:, :last]), self.ages), totals, error


def followed_singly(
    field: Field, end: float, times: Array, cohorts: Array, density: Array, tolerance: float, fewest: tuple[int, int]
) -> Array:
    """The density of single cohorts at their `times`, from that at the step's start or, if it is later, at birth."""
    people, window = (
        np.repeat(np.column_stack([density, np.ones(len(density))])[..., None], ROW, 2),
        (field.start, end, tolerance, *fewest),
    )
    spans = np.minimum(times, end) - field.start
    follow(field, paces(field), window, cohorts, cohorts, spans, people, _NO_SERIES, NONE, _NO_TALLIES)
    return people[:, :-1, 0]
