"""From a period's rates to the field of one step."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._numerics import EPS, Array, read_only
from .._numerics.curves import CUT, from_powers, gauss, lobatto, mesh, sample_points
from .._numerics.lexis import (
    MARGIN,
    NONE,
    Field,
    Kind,
    at_nodes,
    at_other_totals,
    evaluate,
    fit_columns,
    transform,
)
from .columns import MOST_NODES, NOISY, WATCHED_AGES, Columns, Function, nodes_for
from .moving_jumps import moving_edges, survey, track
from .retry import Shorten

MOST_ROUNDS = 80  # of finding a function's shape in age
MOST_NEW_CELLS = 3000


class Verdict(NamedTuple):
    """What `fit_columns` returns."""

    least: float  # below zero if some value is, and NaN if some is not finite
    largest: float
    terms: int
    in_age: float
    exposure: float
    in_time: float
    roughest: int


def _is_noise(splits: list[tuple[int, float]]) -> bool:
    """Whether five rounds of splitting only multiplied the cells with a small error, and left it as it was."""
    (few, first), (many, last) = splits[-6:][0], splits[-1]
    return many >= 16 * few > 0 and first < 2 * last < 1e-4


class Sampler:
    """Times count from `origin`. It keeps a grid of ages that holds every jump that stands still."""

    def __init__(self, columns: Columns, origin: float, tolerance: float) -> None:
        self.columns, self.functions, self.origin, self.tolerance = columns, columns.functions, origin, tolerance
        self.links = columns.links()
        self.kind, self.feedback = Kind.of(self.links, columns.states), columns.feedback
        self.firsts = np.cumsum([0, *(function.entries for function in self.functions)]).tolist()
        self.verdicts: dict[Function, Verdict] = {}
        self._of_one_total = len(columns.least) == 1 and not any(function.takes_time for function in self.functions)
        self.effort = 0  # spent on finding shapes, as so many ordinary steps
        self._sampled: tuple[Array, Field] | None = None
        self.step: tuple[float, float, int] | None = None
        self.values: dict[Function, Array] = {}  # of the functions without E, in this step
        self.jumps: dict[Function, Array] = {}  # [node, jump]: the ages of those that move
        self.tracks: dict[Function, tuple[Array, Array]] = {}  # the times and the ages at which they were last seen
        self.regrid()
        self.steady = (
            None if self.functions else self._blank(0.0, 1.0, 1, *self._still)
        )  # the rates, if they never change

    def regrid(self) -> None:
        curves, max_age = self.columns.curves, self.columns.max_age
        self.grid = mesh([*(curve.edges for curve in curves), *(f.cells for f in self.functions)], 0.0, max_age)
        self.last_edge, terms = float(self.grid[-2 if max_age == np.inf else -1]), max(x.coef.shape[1] for x in curves)
        parts = [np.swapaxes(curve.on(self.grid).coef, 1, 2) for curve in curves]
        parts = [part if terms == 1 else part @ from_powers(terms)[: part.shape[2]] for part in parts]
        self._fixed = np.ascontiguousarray(np.concatenate(parts, 1))
        self.narrowest = float(np.diff(self.grid).min())
        self._still = self.grid[:, None].copy(), np.arange(len(self.grid) - 1)
        # Then the nodes, which sample the ends of every cell, miss little in age.
        self.is_dense = bool(self.functions) and 100 * np.diff(self.grid).max() <= min(f.reach for f in self.functions)
        self._tabular = not any(self.kind) and self._fixed.shape[2] == 1
        self._ages: dict[tuple[float, int], Array] = {}
        self.values.clear()
        self._note_shapes()

    def _note_shapes(self) -> None:
        """`tabular` says whether steps within the narrowest cell take the quick way of tables."""
        self.tabular = self._tabular
        for function in self.functions:
            self.tabular = self.tabular and function.nodes == 2 and not function.moves

    def _nodes(self, function: Function, edges: Array) -> Array:
        edges, count = edges[edges <= function.reach], function.nodes
        return sample_points(edges[:-1], edges[1:], lobatto(count)[0] if count > 2 else np.array([0.0, 1.0])).ravel()

    def standing(self, function: Function, watched: bool) -> Array:
        """The ages at which a function is sampled on the grid, or watched: each cell's ends, and often between."""
        watched = watched and function.rate.cells is None
        key = function.reach, 0 if watched else function.nodes
        if key not in self._ages:
            ages = self._nodes(function, self.grid)
            if watched:
                ends = ages.reshape(-1, function.nodes)[:, [0, -1]]
                inset = np.minimum(10 * MARGIN * function.reach, np.diff(ends) / 4)  # a jump may just be leaving
                ends = ends + inset * [1, -1]
                gaps = np.ceil((ends[:, 1] - ends[:, 0]) * WATCHED_AGES / function.reach).astype(int)
                cell = np.repeat(np.arange(len(ends)), gaps + 1)
                place = np.arange(len(cell)) - np.repeat(np.cumsum(gaps + 1) - gaps - 1, gaps + 1)
                ages = np.minimum(
                    ends[cell, 0] + np.diff(ends)[cell, 0] * place / np.maximum(gaps[cell], 1), ends[cell, 1]
                )
            self._ages[key] = read_only(ages)
        return self._ages[key]

    def field(self, start: float, end: float, terms: int, totals: Array, checked: bool = True) -> Field:
        """The rates, given totals[node, total] at the step's Gauss times. It may raise `Shorten`."""
        self.totals = totals
        if not self.functions:
            field = self._blank(start, end, 1, *self._still)
            if len(self.columns.trending):
                field = field._replace(
                    varying=np.ascontiguousarray(
                        self._fixed[:, self.columns.trending, :, None] * [(start + end) / 2, (end - start) / 2]
                    )
                )
            return field
        if self.step != (start, end, terms):
            self.step, begun, span = (start, end, terms), self.origin + start, end - start
            self.times = [begun + span * share for share in gauss(terms)[0].tolist()]
            self.values.clear()
            self.jumps.clear()
        surveyed, tracked = [], []
        if self._sampled is not None and self.values:  # this saves most calls, and `watch` checks the result
            sampled, field = self._sampled
            varying = at_other_totals(field.varying, sampled, totals, at_nodes(terms))
            if len(varying):
                return Field(*field[:-2], varying, self.links)
        jitter, cells = 4 * EPS * (abs(self.origin) + end) / (end - start), [f.cells for f in self.functions]
        splits: dict[Function, list[tuple[int, float]]] = {}  # the count of rough cells and their error, by round
        for attempt in range(MOST_ROUNDS):
            edges, home, by_node = moving_edges(self, start, end) if self.jumps else (*self._still, None)
            field, by_cell = self._blank(start, end, terms, edges, home), np.empty(len(home))
            for function, first in zip(self.functions, self.firsts, strict=False):
                verdict = self._fit(function, field, first, by_node, jitter, by_cell)
                if checked and verdict.in_age > max(self.tolerance / 30, 5e-13, function.noise):
                    break
                self.verdicts[function] = verdict
            else:
                self._sampled = (totals, field) if self._of_one_total and by_node is None and checked else None
                return field
            self._sampled, self.values[function], self.effort = None, NONE, self.effort + 1 + len(home) // 100
            if function.nodes < MOST_NODES and not function.moves:
                function.nodes = MOST_NODES
            elif function not in tracked and function in self.tracks:
                tracked.append(function)
                track(self, function, function.rate.given(totals))
            elif function not in surveyed and (function.moves or verdict.in_age > 1e-7 or attempt > 2):
                surveyed.append(function)
                survey(self, function, totals)
            elif function.nodes < MOST_NODES:
                function.nodes = MOST_NODES
            elif len(home) < len(cells[0]) + MOST_NEW_CELLS:
                rough = np.unique(home[by_cell > max(self.tolerance / 100, 2e-13, function.noise)])
                splits.setdefault(function, []).append((len(rough), verdict.in_age))
                if _is_noise(splits[function]):
                    if function.floor == NOISY:
                        function.noise = 3 * verdict.in_age  # it then shows in the estimate
                    function.floor, function.cells = NOISY, cells[self.functions.index(function)]
                    del splits[function]
                else:
                    function.cells = np.union1d(function.cells, self.grid[rough] + CUT * np.diff(self.grid)[rough])
                self.regrid()
            else:
                break
        for other, kept in zip(self.functions, cells, strict=True):
            other.cells = kept
        self.regrid()
        raise Shorten(f"{function.name} is rough in age at more places than can be followed")

    def given(self, function: Function, times: Array) -> Sequence[Any]:
        """E as the function takes it, at any times in the step: the polynomial through that of the last field."""
        rate = function.rate
        if rate.as_given is None:
            return [None] * len(times)
        if rate.is_smooth:  # between the nodes, a ratio of totals may be noise over noise
            force = np.asarray(rate.given(self.totals))
            return self.between(force, times, np.zeros(force.shape[1]))  # type: ignore[return-value]
        return rate.given(self.between(self.totals, times, self.columns.least))

    def between(self, at_nodes: Array, times: Array, least: Array) -> Array:
        assert self.step is not None
        start, end, terms = self.step
        return evaluate(at_nodes.T @ transform(terms, True)[:, :terms], (times - start) / (end - start), least)

    def _blank(self, start: float, end: float, terms: int, edges: Array, home: Any) -> Field:
        nodes = max([function.nodes for function in self.functions], default=2)
        varying = np.zeros((len(home), self.firsts[-1], nodes if nodes > 2 else 1, terms))
        return Field(start, end - start, self.columns.states, edges, home, self.grid, self._fixed, varying, self.links)

    def _fit(
        self,
        function: Function,
        field: Field,
        first: int,
        by_node: Array | None,
        jitter: float,
        by_cell: Array,
    ) -> Verdict:
        rules = transform(len(self.times), True), transform(function.nodes, False)
        values = self.values.get(function, NONE)
        for checked in (False, True):  # the second way raises, or drops mere rounding below zero
            if checked or not len(values):
                ages = (
                    self.standing(function, False)
                    if by_node is None
                    else np.array([self._nodes(function, x) for x in by_node])
                )
                values = function.rate.over(self.times, function.rate.given(self.totals), ages, checked=checked)
                self.values[function] = NONE if function.takes_totals else values
            verdict = Verdict(*fit_columns(values, *rules, field, first, (jitter, function.floor), by_cell))
            if (
                checked
                or (verdict.least == 0 or (function.role == "inflow" and verdict.least < 0))
                and function.is_plain(values)
            ):
                break
            field.varying[:, first : first + function.entries] = 0.0
        if function.is_open:
            own, sampled = field.varying[:, first : first + function.entries], values.shape[1] // function.nodes
            own[sampled:] = own[sampled - 1]
        return verdict

    def error(self, sizes: Array, duration: float) -> tuple[float, Function | None]:
        """The error of the rates in time, given the states' totals, and the function that has most of it."""
        worst, culprit = 0.0, None
        for function, verdict in self.verdicts.items():
            error = verdict.exposure
            if function.role in ("fertility", "recruitment"):
                error /= duration * max(verdict.largest, 0.01 * function.largest, 1e-290)
            elif function.role == "inflow":
                error *= function.reach / 30 / (sizes.max() + verdict.largest * duration * function.reach / 30 + 1e-290)
            if error > worst:
                worst, culprit = error, function
        return worst, culprit

    def blur(self, field: Field) -> float:
        """What the rounding of late times does to the population in this step."""
        error = 0.0
        for function, first in zip(self.functions, self.firsts, strict=False):
            change = np.abs(field.varying[:, first : first + function.entries, 0, 1:3]).max() * function.takes_time
            if not function.is_rate:
                change /= self.verdicts[function].largest * (field.start + field.duration) + 1e-290
            error += change
        return float(error * EPS * abs(self.origin) / 2)

    def settle(self) -> float:
        """After an accepted step: sample each function no more closely than it needed. Returns the rates' error."""
        error = self.columns.error
        for function, verdict in self.verdicts.items():
            function.largest = max(0.9 * function.largest, verdict.largest)
            if verdict.terms == 1 or verdict.terms + 5 < function.nodes:
                function.nodes = nodes_for(verdict.terms)
            error += function.noise
            self.columns.leaving = self.columns.leaving or (function.role == "inflow" and verdict.least < 0)
        self._note_shapes()
        return error
