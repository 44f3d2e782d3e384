"""From a period's rates to the field of one step. This is the only place where a run calls the user's functions."""

import math
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre

from .._numerics import EPS, Array, read_only
from .._numerics.compiling import ROW
from .._numerics.curves import CUT, from_powers, gauss, lobatto, locate, mesh, refine, sample_points, to_legendre
from .._numerics.lexis import MARGIN, SLIGHT, Field, Kind, evaluate, first_surprise, fit_columns, sign_changes
from .columns import MOST_NODES, Columns, Function, nodes_for

WATCHED_AGES = 300  # at least, at every time that a function is checked
MOST_ROUNDS = 80  # of finding a function's shape in age
MOST_NEW_CELLS = 3000
SAME = 1e-12  # of the ages: jumps closer than this are one
VALUES_AT_ONCE = 60_000


class Shorten(Exception):
    """The step must end sooner: at `time`, if that is known. `lasting` says that the time does not depend on E."""

    def __init__(self, cause: str, time: float | None = None, lasting: bool = False) -> None:
        self.cause, self.time, self.lasting = cause, time, lasting


class Again(Exception):
    """The step must be taken again, now that more is known of the shapes in age."""


class Verdict(NamedTuple):
    """What `fit_columns` returns."""

    least: float
    largest: float
    terms: int
    in_age: float
    exposure: float
    in_time: float
    roughest: int


@cache
def _transform(count: int, in_time: bool) -> Array:
    """From values to terms: [node, term] in time, as rows, and [term, node] in age."""
    if in_time:
        return np.ascontiguousarray(np.pad(to_legendre(gauss(count)[0]).T, ((0, 0), (0, ROW - count))))
    return to_legendre(lobatto(count)[0]) if count > 2 else np.array([[0.5, 0.5], [-0.5, 0.5]])


class Sampler:
    """Times count from `origin`. It keeps a grid of ages that holds every jump that stands still."""

    def __init__(self, columns: Columns, origin: float, tolerance: float) -> None:
        self.columns, self.functions, self._origin, self._tolerance = columns, columns.functions, origin, tolerance
        self.links = columns.links()
        self.kind, self.feedback = Kind.of(self.links, columns.states), any(f.takes_totals for f in self.functions)
        self._firsts = np.cumsum([0, *(function.entries for function in self.functions)]).tolist()
        self.verdicts: dict[Function, Verdict] = {}
        self._step: tuple[float, float, int] | None = None
        self._values: dict[Function, Array] = {}  # of the functions without E, in this step
        self._jumps: dict[Function, Array] = {}  # [node, jump]: the ages of those that move
        self._tracks: dict[Function, tuple[Array, Array]] = {}  # the times and the ages at which they were last seen
        self._regrid()

    def _regrid(self) -> None:
        curves, max_age = self.columns.curves, self.columns.max_age
        self.grid = mesh([*(curve.edges for curve in curves), *(f.cells for f in self.functions)], 0.0, max_age)
        self.last_edge, terms = float(self.grid[-2 if max_age == np.inf else -1]), max(x.coef.shape[1] for x in curves)
        parts = [np.swapaxes(curve.on(self.grid).coef, 1, 2) for curve in curves]
        parts = [part if terms == 1 else part @ from_powers(terms)[: part.shape[2]] for part in parts]
        self._fixed = np.ascontiguousarray(np.concatenate(parts, 1))
        self.narrowest = float(np.diff(self.grid).min())
        self._still = self.grid[:, None].copy(), np.arange(len(self.grid) - 1)
        self._ages: dict[tuple[float, int], Array] = {}
        self._values.clear()

    @property
    def tabular(self) -> bool:
        """Whether steps within the narrowest cell take the quick way of tables."""
        return (
            not any(self.kind)
            and self._fixed.shape[2] == 1
            and all(f.nodes == 2 and not f.moves for f in self.functions)
        )

    def _nodes(self, function: Function, edges: Array) -> Array:
        edges, count = edges[edges <= function.reach], function.nodes
        return sample_points(edges[:-1], edges[1:], lobatto(count)[0] if count > 2 else np.array([0.0, 1.0])).ravel()

    def _standing(self, function: Function, watched: bool) -> Array:
        """The ages at which a function is sampled on the grid, or watched: each cell's ends, and often between."""
        key = function.reach, 0 if watched else function.nodes
        if key not in self._ages:
            ages = self._nodes(function, self.grid)
            if watched:
                ends = ages.reshape(-1, function.nodes)[:, [0, -1]]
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
        if not self.functions:
            field = self._blank(start, end, 1, *self._still)
            if len(self.columns.trending):
                field = field._replace(
                    varying=np.ascontiguousarray(
                        self._fixed[:, self.columns.trending, :, None] * [(start + end) / 2, (end - start) / 2]
                    )
                )
            return field
        if self._step != (start, end, terms):
            self._step, self._times = (
                (start, end, terms),
                (self._origin + start + (end - start) * gauss(terms)[0]).tolist(),
            )
            self._values.clear()
            self._jumps.clear()
        given, surveyed, tracked, self._totals = self.columns.totals(totals), [], [], totals
        jitter, cells = 4 * EPS * (abs(self._origin) + end) / (end - start), [f.cells for f in self.functions]
        for attempt in range(MOST_ROUNDS):
            edges, home, by_node = self._moving(start, end) if self._jumps else (*self._still, None)
            field, by_cell = self._blank(start, end, terms, edges, home), np.zeros(len(home))
            for function, first in zip(self.functions, self._firsts, strict=False):
                verdict = self._fit(function, field, first, given, by_node, jitter, by_cell)
                if checked and verdict.in_age > max(self._tolerance / 30, 5e-13, function.noise):
                    break
                self.verdicts[function] = verdict
            else:
                return field
            self._values.pop(function, None)
            if function.nodes < MOST_NODES and not function.moves:
                function.nodes = MOST_NODES
            elif function not in tracked and function in self._tracks:
                tracked.append(function)
                self._track(function, given)
            elif function not in surveyed and (function.moves or verdict.in_age > 1e-7 or attempt > 2):
                surveyed.append(function)
                self._survey(function, totals)
            elif function.nodes < MOST_NODES:
                function.nodes = MOST_NODES
            elif len(home) < len(cells[0]) + MOST_NEW_CELLS:
                rough = np.unique(home[by_cell > max(self._tolerance / 100, 2e-13, function.noise)])
                function.cells = np.union1d(function.cells, self.grid[rough] + CUT * np.diff(self.grid)[rough])
                self._regrid()
            else:
                break
        for other, kept in zip(self.functions, cells, strict=True):
            other.cells = kept
        self._regrid()
        raise Shorten(f"{function.name} is rough in age at more places than can be followed")

    def _given(self, function: Function, times: Array) -> list[Any]:
        """E as the function takes it, at any times in the step: the polynomial through that of the last field."""
        assert self._step is not None and function.rate.varying is not None
        if not function.rate.varying.takes_totals:
            return [None] * len(times)
        start, end, terms = self._step
        series = self._totals.T @ _transform(terms, True)[:, :terms]
        return self.columns.totals(evaluate(series, (times - start) / (end - start), self.columns.least))

    def _blank(self, start: float, end: float, terms: int, edges: Array, home: Any) -> Field:
        in_age = max([1, *(function.nodes for function in self.functions if function.nodes > 2)])
        varying = np.zeros((len(home), self._firsts[-1], in_age, terms))
        return Field(start, end - start, self.columns.states, edges, home, self.grid, self._fixed, varying, self.links)

    def _fit(
        self,
        function: Function,
        field: Field,
        first: int,
        given: list[Any],
        by_node: Array | None,
        jitter: float,
        by_cell: Array,
    ) -> Verdict:
        ages = (
            self._standing(function, False)
            if by_node is None
            else np.array([self._nodes(function, x) for x in by_node])
        )
        rules = _transform(len(self._times), True), _transform(function.nodes, False)
        values = self._values.get(function)
        if values is None:
            values = function.rate.over(self._times, given, ages, checked=False)
        by_cell[:] = 0.0
        verdict = Verdict(*fit_columns(values, *rules, field, first, jitter, by_cell))
        source = function.rate.source
        if not (verdict.least >= 0 or (source.signed and verdict.least > -np.inf)) or not function.is_plain(values):
            values = function.rate.over(self._times, given, ages, checked=True)  # which raises, or drops mere rounding
            field.varying[:, first : first + function.entries] = 0.0
            verdict = Verdict(*fit_columns(values, *rules, field, first, jitter, by_cell))
        if not function.takes_totals:
            self._values[function] = values
        return verdict

    def _breaks_at(self, function: Function, time: float, E: Any) -> Array:
        """The ages off the grid at which a function is rough."""
        grid = self.grid[self.grid <= function.reach]
        cells = mesh([grid, (np.arange(WATCHED_AGES) + CUT) * (function.reach / WATCHED_AGES)], 0.0, function.reach)
        found = refine(partial(function.rate.sample, time, E), cells, grid, locate=True, floor=SLIGHT)
        function.noise = max(function.noise, 3 * found.relative_error(singular_end=True))
        new = np.setdiff1d(found.breaks, grid)
        return np.asarray(new[np.abs(new[:, None] - grid).min(1) > 2 * EPS * new])

    def _survey(self, function: Function, totals: Array) -> None:
        """Find a function's jumps and kinks at each node. Those that stand still join the grid."""
        times, same = self._times, SAME * function.reach
        found = [self._breaks_at(function, *x) for x in zip(times, self.columns.totals(totals), strict=True)]
        pairs = zip(
            found[: len(found) // 2 - 1] + found[len(found) // 2 : -1],
            found[1 : len(found) // 2] + found[len(found) // 2 + 1 :],
            strict=True,
        )
        still = np.concatenate([np.intersect1d(one, other) for one, other in pairs])
        if len(still):
            function.cells = np.union1d(function.cells, still)
            found = [ages[np.abs(ages[:, None] - still).min(1) > same] for ages in found]
        self._regrid()
        counts = [len(ages) for ages in found]
        function.moves = any(counts)
        if min(counts) < max(counts):
            k = next(k for k in range(len(counts)) if counts[k + 1] != counts[k])
            low, high = times[k], times[k + 1]
            start, end, _ = self._step or (0.0, 0.0, 0)
            while high - low > max(SAME * (end - start), 8 * EPS * abs(high)):
                middle = (low + high) / 2
                E = self._given(function, np.array([middle - self._origin]))[0]
                unchanged = len(self._breaks_at(function, middle, E)) == counts[k]
                low, high = (middle, high) if unchanged else (low, middle)
            raise Shorten(f"jumps in {function.name} keep appearing or vanishing", high - self._origin)
        self._jumps.pop(function, None)
        self._tracks.pop(function, None)
        if function.moves:
            self._jumps[function] = np.array(found)
            self._tracks[function] = np.array(times), self._jumps[function]

    def _track(self, function: Function, given: list[Any]) -> None:
        """Close in on jumps where they are expected, which is quicker than a survey. The fit tells if it worked."""
        (before, ages), times = self._tracks[function], np.array(self._times)
        if not np.array_equal(before, times):
            ages = ages[-1] + np.outer(times - before[-1], (ages[-1] - ages[-3]) / (before[-1] - before[-3] + 1e-300))
        if not (ages.min() > 0 and ages.max() < function.reach):
            return
        cell, width = np.searchsorted(self.grid, ages) - 1, min([0.03 * function.reach, *(np.diff(ages).ravel() / 2)])
        low, high = (
            np.maximum(ages - width, self.grid[cell] * (1 + 8 * EPS)),
            np.minimum(ages + width, self.grid[cell + 1] * (1 - 8 * EPS)),
        )
        for attempt in range(10):
            points = low[..., None] + (high - low)[..., None] * np.linspace(0, 1, 65)
            values = function.rate.over(self._times, given, points.reshape(len(times), -1), checked=False)
            changes = np.diff(values.reshape(*points.shape, -1), axis=2)
            changes -= np.median(changes, 2, keepdims=True) if attempt < 2 else 0.0
            k = np.abs(changes).max(3).argmax(2)[..., None]
            low, high = np.take_along_axis(points, k, 2)[..., 0], np.take_along_axis(points, k + 1, 2)[..., 0]
            if (high - low <= EPS * high).all():
                break
        if self._is_smooth(high) and np.abs(changes).max(3).max(2).min() > 1e-11 * np.abs(values).max():
            self._jumps[function], self._tracks[function] = high, (times, high)
            self._values.clear()

    def _is_smooth(self, jumps: Array) -> bool:
        terms = len(jumps)
        tails = (jumps - jumps[0]).T @ _transform(terms, True)[:, terms - 2 : terms]
        return bool(
            np.abs(tails).max() <= max(0.02 * self._tolerance, 100 * EPS) * self.last_edge + 8 * EPS * abs(self._origin)
        )

    def _moving(self, start: float, end: float) -> tuple[Array, Any, Array]:
        """The edges as series in time, the cell of the grid that holds each cell, and the edges at each node."""
        jumps, terms = np.hstack(list(self._jumps.values())), len(self._times)
        by_node = np.hstack([np.tile(self.grid, (terms, 1)), jumps])
        order = np.argsort(by_node[terms // 2], kind="stable")
        by_node, fixed = by_node[:, order], order < len(self.grid)
        kept = fixed | np.append(True, np.abs(np.diff(by_node)).max(0) > SAME * self.last_edge)
        by_node, fixed = np.ascontiguousarray(by_node[:, kept]), fixed[kept]
        edges = np.zeros((len(fixed), terms))
        edges[~fixed] = (by_node[:, ~fixed] - by_node[0, ~fixed]).T @ _transform(terms, True)[:, :terms]
        edges[np.abs(edges) < 32 * EPS * by_node[0, :, None] + 4 * EPS * abs(self._origin)] = 0.0
        edges[:, 0] += by_node[0]
        turns = legendre.legder(edges[~fixed], axis=1, scl=2) - np.eye(1, terms - 1) * (end - start)
        gaps = (edges[~fixed, None] - edges[np.isfinite(edges[:, 0])]).reshape(-1, terms)
        found = sign_changes(gaps, self.last_edge + abs(self._origin) / 100) + sign_changes(turns, 100 * self.last_edge)
        if not self._is_smooth(jumps):
            raise Shorten("the age of a jump in a rate does not move smoothly")
        if found:
            raise Shorten("jumps in the rates keep meeting", start + min(found) * (end - start))
        edges = np.ascontiguousarray(edges[:, : max(np.flatnonzero(edges.any(0))[-1] + 1, 2)])
        return edges, np.cumsum(fixed)[:-1] - 1, np.maximum.accumulate(by_node, 1)

    def error(self, sizes: Array, duration: float) -> tuple[float, Function | None]:
        """The error of the rates in time, given the states' totals, and the function that has most of it."""
        worst, culprit = 0.0, None
        for function, verdict in self.verdicts.items():
            error = verdict.exposure
            if function.role == "fertility":
                error /= duration * max(verdict.largest, 0.01 * function.largest, 1e-290)
            elif function.role == "inflow":
                error *= function.reach / 30 / (sizes.max() + verdict.largest * duration * function.reach / 30 + 1e-290)
            if error > worst:
                worst, culprit = error, function
        return worst, culprit

    def find_break(self, field: Field, least: float) -> None:
        """Raise `Shorten` at any jump or kink in time of a function whose relative error is above `least`."""
        for function, verdict in self.verdicts.items():
            if verdict.in_time > least:
                c, shares = verdict.roughest, np.array([[0.03], [CUT], [0.97]])
                self._locate(
                    function,
                    field,
                    (1 - shares) * field.edges[c] + shares * field.edges[c + 1],
                    field.start,
                    field.start + field.duration,
                )

    def _locate(self, function: Function, field: Field, paths: Array, low: float, high: float) -> None:
        """Look along `paths`, whose ages are series in time."""

        def signal(times: Array) -> Array:
            shares = (times - self._origin - field.start) / field.duration
            ages = evaluate(paths, shares, np.zeros(len(paths))) if paths.shape[1] > 1 else read_only(paths[:, 0])
            given = self._given(function, times - self._origin)
            return function.rate.over(times.tolist(), given, ages, checked=False).reshape(len(times), -1)

        time = locate(signal, self._origin + low, self._origin + high)
        if time is not None:
            cause = "keeps jumping as E changes" if function.takes_totals else "jumps too often in time"
            raise Shorten(f"{function.name} {cause}", time - self._origin, not function.takes_totals)

    def watch(self, field: Field, gaps: tuple[float, float], instant: float) -> None:
        """Check the step between its nodes, at most `gaps` apart for functions with and without t."""
        start, end = field.start, field.start + field.duration
        for function, first in zip(self.functions, self._firsts, strict=False):
            margin = instant if function.takes_totals else 16 * EPS * (abs(self._origin) + end)
            count = math.ceil(field.duration / gaps[not function.takes_time])
            times, ages = (
                start + margin + (field.duration - 2 * margin) / count * np.arange(count + 1),
                self._standing(function, True),
            )
            if field.edges.shape[1] > 1:
                jumps = field.edges[field.edges[:, 1:].any(1)]
                beside = np.add.outer(
                    [jumps.sum(1), legendre.legval(-1, jumps.T)], np.array([-3, 3]) * MARGIN * function.reach
                )
                ages = np.union1d(ages, beside[(beside > 0) & (beside < function.reach)])
            given = self._given(function, times)
            clock, verdict = (self._origin + times).tolist(), self.verdicts[function]
            allowance = (
                max(self._tolerance, 1e-11, 10 * function.noise) + 30 * EPS * (abs(self._origin) + end) / field.duration
            )
            limits = first, allowance, allowance * SLIGHT * verdict.largest + 1e-290
            stride = 1 if field.edges.shape[1] > 1 else VALUES_AT_ONCE // (len(ages) * function.entries) + 1
            for k in range(0, len(times), stride):
                part = slice(k, k + stride)
                values = function.rate.over(clock[part], given[part], ages, checked=False)
                time, age = first_surprise(values, times[part], ages.copy(), field, *limits)
                if time >= 0:
                    function.rate.sample(clock[k + time], given[k + time], ages)  # it may be no rate at all
                    self._explain(function, field, times, k + time, ages[age : age + 1].copy(), limits)

    def _explain(
        self, function: Function, field: Field, times: Array, k: int, age: Array, limits: tuple[int, float, float]
    ) -> None:
        """Raise `Shorten` for a surprise: a feature in age if the nodes have it too, or else one in time."""
        nodes, ages = np.array(self._times) - self._origin, self._standing(function, True).copy()
        values = function.rate.over(self._times, self.columns.totals(self._totals), ages, checked=True)
        missed = max(
            first_surprise(values[j : j + 1], nodes[j : j + 1], ages, field, *limits)[1] for j in range(len(nodes))
        )
        if missed >= 0:
            function.cells, function.nodes = np.union1d(function.cells, ages[missed]), MOST_NODES
            self._regrid()
            raise Again(f"{function.name} is rough in age")
        if k == 0:
            self._locate(function, field, age[:, None], times[0], nodes[0])
        else:
            self._locate(
                function, field, age[:, None], max(times[k - 1], nodes[nodes < times[k]].max(initial=0.0)), times[k]
            )
        raise Shorten(f"{function.name} changes too abruptly in time", times[k] if 0 < k < len(times) - 1 else None)

    def settle(self) -> None:
        """After an accepted step: sample each function no more closely than it needed."""
        for function, verdict in self.verdicts.items():
            function.largest = max(0.9 * function.largest, verdict.largest)
            if verdict.terms == 1 or verdict.terms + 5 < function.nodes:
                function.nodes = nodes_for(verdict.terms)
