"""A plain description of a model, and three solvers for it that share nothing with the package.

Time is `s`, counted from the start. Each solver returns an `Answer` with an estimate of its own error.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import optimize, special


class Unfit(Exception):
    """The model is ill-conditioned, so it would be no fair test."""


class Table:
    """Constant between edges, and zero outside them."""

    def __init__(self, edges, values):
        self.edges, self.values = np.array(edges, float), np.array(values, float)
        self._padded = np.concatenate([[0], self.values, [0]])

    def __call__(self, x):
        return self._padded[self.edges.searchsorted(x, "right")]

    def below(self, x):
        """The integral up to x. The edges must be finite."""
        return np.interp(x, self.edges, np.append(0, np.cumsum(self.values * np.diff(self.edges))))


class Line(NamedTuple):
    """1 above an age that moves, and 0 below it. A speed of 1 follows a cohort."""

    age: float
    speed: float

    def __call__(self, s, a):
        return a > self.age + self.speed * s


class Switch(NamedTuple):
    """On while a total is beyond a level: above it for the sign 1, and below it for -1."""

    total: int
    level: float
    sign: float

    def excess(self, E):
        return self.sign * (E[self.total] / self.level - 1)


@dataclass
class Term:
    """One summand of a rate: its size, times whichever factors it has."""

    kind: str  # "death", "move", "birth" or "inflow"
    source: int
    target: int  # the source again, for deaths and inflows
    size: float
    ages: Callable | None = None
    times: Callable | None = None
    joint: Callable | None = None  # of s and a
    feedback: Callable | None = None  # of E
    switch: Switch | None = None

    def __call__(self, s, a, E=None, on=None):
        value = self.size
        if self.times:
            value = value * self.times(s)
        if self.feedback:
            value = value * self.feedback(E)
        if self.switch:
            value = value * (self.switch.excess(E) > 0 if on is None else on)
        if self.ages:
            value = value * self.ages(a)
        return value * self.joint(s, a) if self.joint else value


@dataclass
class Plan:
    n: int
    span: float
    unit: float  # of the lattice, for those ages and times that lie on one
    oldest: float  # no age break lies above it
    max_age: float
    times: np.ndarray  # of the answer
    edges: np.ndarray  # of the answer's counts, from 0 to inf
    terms: list = field(default_factory=list)
    first: dict = field(default_factory=dict)  # densities by state
    weights: list = field(default_factory=list)  # for each total, a Table by state

    def of(self, *kinds):
        return [term for term in self.terms if term.kind in kinds]

    def rates(self, terms, s, a, E=None, on=None, shape=None, dtype=float):
        """Each kind as matrices. Deaths and inflows are on the diagonal."""
        shape = (*(shape or np.shape(a)), self.n, self.n)
        out = {kind: np.zeros(shape, dtype) for kind in ("death", "move", "birth", "inflow")}
        for term in terms:
            out[term.kind][..., term.target, term.source] += term(s, a, E, on)
        return out

    def by_state(self, functions, a):
        return np.stack([functions[i](a) if i in functions else np.zeros(np.shape(a)) for i in range(self.n)], -1)

    def W(self, a):
        """The weights, as [total, ..., state]."""
        return np.array([self.by_state(w, a) for w in self.weights]).reshape(-1, *np.shape(a), self.n)


def breaks(factors):
    """The finite edges of those factors that are tables."""
    edges = np.unique(np.concatenate([[], *(x.edges for x in factors if isinstance(x, Table))]))
    return edges[np.isfinite(edges)]


def generator(rates):
    """The matrix Q."""
    return rates["move"] - rates["death"] - rates["move"].sum(-2)[..., None] * np.eye(rates["move"].shape[-1])


def times_vector(matrices, vectors):
    return np.einsum("...ij,...j->...i", matrices, vectors)


class Answer(NamedTuple):
    total: np.ndarray  # [time, state]
    births: np.ndarray  # [time, state]
    counts: np.ndarray  # [time, group, state], at the last time or times
    E: np.ndarray  # [time, total]
    error: float = 0.0

    def gaps(self, other, oldest):
        """The largest error of each of another answer's quantities, each state against its own size."""
        shared = min(len(self.counts), len(other.counts))
        # A state may have few births or none, so its mean density is the least that they are held against.
        gaps = {
            "total": (other.total - self.total) / self.total,
            "births": (other.births - self.births) / np.maximum(self.births, self.total / oldest),
            "counts": (other.counts[-shared:] - self.counts[-shared:]) / self.total[-shared:, None],
            "E": (other.E - self.E) / self.E,
        }
        return {name: float(np.abs(np.where(np.isnan(x), np.inf, x)).max(initial=0)) for name, x in gaps.items()}

    def checked_by(self, rougher, plan):
        if not (self.total.min() > 1e-100 and self.E.min(initial=1) > 1e-100):
            raise Unfit("a state dies out")
        return self._replace(error=max(1e-14, *self.gaps(rougher, plan.oldest).values()))


# Where no rate depends on age, the totals obey ordinary differential equations.


def by_ode(plan):
    return collocated(plan, 16, 1e-11).checked_by(collocated(plan, 13, 1e-10), plan)


@cache
def radau(stages):
    """Radau IIA's nodes and matrix, and the rows that give the last two Legendre coefficients."""
    x = np.append(special.roots_jacobi(stages - 1, 1, 0)[0], 1)
    to_series = np.linalg.inv(legendre.legvander(x, stages - 1))
    matrix = legendre.legvander(x, stages) @ legendre.legint(to_series, lbnd=-1, scl=0.5)
    return (x + 1) / 2, matrix, np.linalg.inv(legendre.legvander(np.append(-1, x), stages))[-2:]


class Totals:
    """The equations. Row 0 of y is everyone, and each other row those who will end below an edge of the counts."""

    def __init__(self, plan):
        self.plan, self.terms, self.W = plan, plan.of("death", "move", "birth"), plan.W(0.0)
        self.limits = np.append(np.inf, plan.edges[1:-1] - plan.span)  # as ages at the start

    def slope(self, s, y, on):
        """y' as [stage, row, state], and each row's own Jacobian as [row, stage, state, state]."""
        plan, W = self.plan, self.W
        # One complex step for each total gives the rates and their slopes at once.
        E = W @ y[:, 0].T
        nudge = 1e-20 * np.abs(E) + 1e-200
        nudged = E[:, None] + 1j * np.eye(len(W))[:, :, None] * nudge
        found = plan.rates(self.terms, s, 0.0, nudged, on, (max(len(W), 1), len(s)), complex)
        rates = {kind: x[0].real for kind, x in found.items()}
        # Net flows, not Q, so that rounding in a fast exchange makes and loses nobody.
        flows = rates["move"][:, None] * y[:, :, None]
        slope = (flows - flows.swapaxes(2, 3)).sum(3) - rates["death"].sum(1)[:, None] * y
        slope += (s[:, None] >= -self.limits)[..., None] * times_vector(rates["birth"], y[:, 0])[:, None]
        for term in plan.of("inflow"):
            when = term.times(s)[:, None] if term.times else 1
            slope[..., term.target] += term.size * when * term.ages.below(self.limits + s[:, None])
        jacobian = np.repeat(generator(rates)[None], len(self.limits), 0)
        jacobian[0] += rates["birth"]
        if len(W):
            by_total = times_vector((generator(found) + found["birth"]).imag, y[:, 0]) / nudge[..., None]
            jacobian[0] += np.einsum("kti,kj->tij", by_total, W)
        return slope, jacobian

    def step(self, s, h, stop, y, on, stages):
        """y at the nodes, by Newton's method with each state in its own unit; NaN if that fails."""
        nodes, matrix, _ = radau(stages)
        times = np.minimum(s + h * nodes, np.nextafter(stop, 0))  # a table's next value starts at `stop`
        Y, size = np.repeat(y[None], stages, 0), stages * self.plan.n
        for _ in range(12):
            slope, jacobian = self.slope(times, Y, on)
            residual = y + h * np.tensordot(matrix, slope, 1) - Y
            unit = np.abs(Y[:, 0]).max(0)
            for _ in range(self.plan.n * (not unit.all())):  # an empty state takes its unit from what feeds it
                fed = h * (np.abs(jacobian[0]).max(0) @ unit + np.abs(slope[:, 0]).max(0))
                unit = np.where(unit > 0, unit, fed)
            unit = np.where(unit > 0, unit, 1e-150)
            system = np.einsum("pq,rqij->rpiqj", h * matrix, jacobian * unit / unit[:, None]).reshape(-1, size, size)
            change = np.linalg.solve(np.eye(size) - system, (residual / unit).swapaxes(0, 1).reshape(-1, size, 1))
            Y = Y + change.reshape(len(y), stages, -1).swapaxes(0, 1) * unit
            if np.abs(change).max() < 1e-12:
                return Y
        return Y * np.nan

    def crossing(self, switch, low, high, s, stop, y, on, stages):
        """The step that ends on the switch, and y there."""

        def end(h):
            return self.step(s, h, stop, y, on, stages)[-1]

        def excess(h):
            return switch.excess(self.W @ end(h)[0])

        if not excess(low) * excess(high) < 0:
            raise Unfit("a total grazes its switch")
        h = optimize.brentq(excess, low, high, xtol=1e-15 * self.plan.span)
        there, weights = end(h), self.W[switch.total]
        before, after = (weights @ self.slope(np.array([s + h]), there[None], x)[0][0, 0] for x in (on, not on))
        if not (0.2 < after / before < 5 and abs(before) * self.plan.span > 0.1 * switch.level):
            raise Unfit("a total grazes its switch, or slides along it")
        return h, there


def collocated(plan, stages, tolerance):
    """SciPy's stiff solvers do not reach twelve digits in every state; collocation of high order does."""
    equations, (nodes, _, to_tail) = Totals(plan), radau(stages)
    W, limits = equations.W, equations.limits
    arrivals = np.append(0, breaks(term.ages for term in plan.of("inflow")))
    cuts = np.concatenate([breaks(term.times for term in plan.terms), (arrivals - limits[1:, None]).ravel()])
    switch = next((term.switch for term in plan.terms if term.switch), None)
    y = plan.by_state({i: table.below for i, table in plan.first.items()}, limits)
    s, h, on, rows = 0.0, plan.span / 20, False, []
    for stop in np.union1d(cuts[(cuts > 0) & (cuts < plan.span)], plan.times):
        while s < stop:
            width = min(h, stop - s)
            with np.errstate(all="ignore"):
                Y = equations.step(s, width, stop, y, on, stages)
            tail = (np.abs(np.tensordot(to_tail, [y, *Y], 1)) / (np.abs(Y[-1, 0]) + 1e-300)).max() / tolerance
            if not tail <= 1:
                h = width * (0.5 if tail < 100 else 0.2)
                if h < 1e-12 * plan.span:
                    raise Unfit("the steps vanish")
                continue
            h = max(h * (width < h), width * min(4, 0.85 * (tail + 1e-30) ** (-1 / stages)))
            crossed = np.flatnonzero((switch.excess(W @ Y[:, 0].T) > 0) != on) if switch else []
            y_next = Y[-1]
            if len(crossed):
                low, high = width * np.append(0, nodes)[crossed[0] :][:2]
                width, y_next = equations.crossing(switch, low, high, s, stop, y, on, stages)
                on = not on
            s, y = stop if width == stop - s else s + width, y_next
        if stop in plan.times:
            rows.append((y[0], plan.rates(plan.of("birth"), s, 0.0, W @ y[0], on)["birth"] @ y[0], W @ y[0]))
    total, births, E = map(np.array, zip(*rows, strict=True))
    return Answer(total, births, np.diff([0 * y[0], *y[1:], y[0]], axis=0)[None], E)


# Where every break lies on a lattice, a symmetric scheme has an error in even powers of its step.


def by_lattice(plan, divisions=(1, 2, 3, 4, 6, 8, 12)):
    answers = [midpoint_scheme(plan, parts) for parts in divisions]

    def extrapolated(skipped):
        squares = np.array(divisions[skipped:], float) ** 2
        shares = [np.prod(x / (x - squares[squares != x])) for x in squares]
        return Answer(*(np.tensordot(shares, [answer[k] for answer in answers[skipped:]], 1) for k in range(4)))

    return extrapolated(0).checked_by(extrapolated(1), plan)


def midpoint_scheme(plan, parts):
    """The implicit midpoint rule along characteristics. In the middle of a step, each cohort is at a lattice age."""
    h, eye = plan.unit / parts, np.eye(plan.n)
    cells = parts * round(min(plan.max_age, plan.oldest + plan.unit + plan.span) / plan.unit)
    ages = np.arange(cells + 1) / parts * plan.unit
    middles = (ages[:-1] + ages[1:]) / 2
    ends = np.array([ages[:-1], np.nextafter(ages[1:], 0)])  # of each cell, from inside it
    W, W_ends = plan.W(middles), plan.W(ends)
    groups = (middles >= plan.edges[:-1, None]) & (middles < plan.edges[1:, None])
    fed_back, others = ([term for term in plan.terms if bool(term.feedback) == x] for x in (True, False))
    p, rows, wanted = plan.by_state(plan.first, middles), [], np.rint(plan.times / h)
    E = h * np.tensordot(W, p, 2)
    for step in range(1, int(wanted[-1]) + 1):
        s = (step - 0.5) * h
        fixed = plan.rates(others, s, ends)
        Q, M, inflow = Q_fixed, M_fixed, _ = generator(fixed), fixed["birth"], fixed["inflow"].sum(-1)
        for _ in range(50):
            if fed_back:
                rates = plan.rates(fed_back, s, ends, E)
                Q, M = Q_fixed + generator(rates), M_fixed + rates["birth"]
            upper = np.linalg.solve(eye - h / 2 * Q[1], (p + h / 2 * inflow[1])[..., None])[..., 0]
            births = h / 2 * (np.einsum("aij,aj->i", M[1], upper) + np.einsum("aij,aj->i", M[0, 1:], upper[:-1]))
            lower = np.vstack([np.linalg.solve(eye - h / 2 * M[0, 0], births), upper[:-1]])
            guess, E = E, h / 2 * np.tensordot(W_ends, [lower, upper], 3)
            if not fed_back or (np.abs(E - guess) <= 1e-14 * np.abs(E)).all():
                break
        p = lower + h / 2 * (times_vector(Q[0], lower) + inflow[0])
        if step in wanted:
            totals = h * np.tensordot(W, p, 2)
            M = plan.rates(plan.of("birth"), step * h, middles, totals)["birth"]
            rows.append((h * p.sum(0), h * times_vector(M, p).sum(0), h * groups @ p, totals))
    return Answer(*map(np.array, zip(*rows, strict=True)))


# Where rates are constant between straight lines, a cohort's fate is a product of matrix exponentials.


def by_cohorts(plan):
    """For linear models in which nobody born in the run gives birth in it."""
    cohorts = Cohorts(plan)
    return cohorts.answer(2).checked_by(cohorts.answer(0), plan)


class Cohorts:
    """A cohort is named by its age at the start, which is negative if it is born later."""

    def __init__(self, plan):
        self.plan, terms = plan, plan.terms
        fixed = np.union1d(breaks([*(x.ages for x in terms), *(x for w in plan.weights for x in w.values())]), [0])
        lines = {(age, 0.0) for age in [*fixed, plan.max_age] if age < np.inf} | {x.joint for x in terms if x.joint}
        self.along = [age for age, speed in lines if speed == 1]
        self.ages, self.speeds = np.array(sorted(line for line in lines if line[1] != 1)).T
        moments = breaks(term.times for term in terms)
        self.moments = moments[(moments > 0) & (moments < plan.span)]
        # The density is smooth between the cohorts that pass through a point where two lines meet.
        with np.errstate(all="ignore"):
            meet = (self.ages - self.ages[:, None]) / (self.speeds[:, None] - self.speeds)
            met = (self.ages + (self.speeds - 1) * meet)[(meet > 0) & (meet < plan.span)]
        known = [met, self.along, breaks(plan.first.values()), self.on_lines(np.append(0, self.moments)).ravel()]
        self.rough = np.unique(np.concatenate(known))
        self.fastest = max(term.size for term in plan.of("death", "move"))

    def on_lines(self, s):
        return self.ages + (self.speeds - 1) * s[:, None]

    def meetings(self, cohorts):
        return (self.ages - cohorts[:, None]) / (1 - self.speeds)

    def nodes(self, cuts, low, high, extra):
        """Gauss's rule between the cuts, on cells that halve towards them as far as a fast rate needs."""
        cuts = np.unique(np.clip(np.append(cuts, [low, high]), low, high))
        if self.fastest * self.plan.span > 20:
            layers = 2.0 ** np.arange(7) / self.fastest
            cuts = np.unique(np.clip(cuts[:, None] + np.concatenate([-layers, [0], layers]), low, high))
            extra += 6
        x, shares = gauss(7 + extra)
        widths = np.diff(cuts)[:, None]
        return (cuts[:-1, None] + widths * x).ravel(), (widths * shares).ravel()

    def carried(self, cohorts, p, until):
        """The densities at `until` of cohorts that began with the densities p."""
        plan, n = self.plan, self.plan.n
        cuts = np.column_stack([self.meetings(cohorts), np.tile([0, *self.moments, np.inf], (len(p), 1))])
        cuts = np.sort(np.clip(cuts, np.maximum(-cohorts, 0)[:, None], np.reshape(until, (-1, 1))))
        cuts, p = cuts.T, np.column_stack([p, np.ones(len(p))])  # the last entry carries the inflow
        for begin, end in pairwise(cuts):
            # The longest come first and stand for their regions, since a sliver may be rounded into another.
            moving = np.argsort(begin - end)[: np.count_nonzero(end > begin)]
            s = (begin + end)[moving] / 2
            a = cohorts[moving] + s
            sides = [*(a > self.ages[:, None] + self.speeds[:, None] * s), *(a > age + s for age in self.along)]
            regions = self.moments.searchsorted(s) + 64 * (2 ** np.arange(len(sides)) @ sides)
            _, examples, regions = np.unique(regions, return_index=True, return_inverse=True)
            rates = plan.rates(plan.terms, s[examples], a[examples], dtype=np.longdouble)
            A = np.zeros((len(examples), n + 1, n + 1), np.longdouble)
            A[:, :n, :n], A[:, :n, n] = generator(rates), rates["inflow"].sum(-1)
            for region, matrix in enumerate(A):
                inside = moving[regions == region]
                p[inside] = exponential(matrix, end[inside] - begin[inside], p[inside])
        return p[:, :n]

    def births(self, times, extra):
        plan, terms = self.plan, self.plan.of("birth")
        if not terms or not len(times):
            return np.zeros((len(times), plan.n))
        low, high = breaks(term.ages for term in terms)[[0, -1]]
        cuts = self.on_lines(times)
        rules = [self.nodes(np.append(self.rough, cuts[k]), low - s, high - s, extra) for k, s in enumerate(times)]
        sizes = [len(rule[0]) for rule in rules]
        (cohorts, shares), s = np.hstack(rules), np.repeat(times, sizes)
        p = shares[:, None] * self.carried(cohorts, plan.by_state(plan.first, cohorts), s)
        births = np.zeros_like(p)
        for term in terms:
            births[:, term.target] += term(s, cohorts + s) * p[:, term.source]
        return np.add.reduceat(births, np.cumsum([0, *sizes[:-1]]))

    def answer(self, extra):
        plan, times = self.plan, self.plan.times
        cuts = [self.rough, self.on_lines(times).ravel(), (plan.edges - times[:, None]).ravel()]
        if plan.of("birth"):  # births are rough whenever a rough cohort of mothers meets a line
            low, high = breaks(term.ages for term in plan.of("birth"))[[0, -1]]
            s = self.meetings(self.rough)
            age = self.rough[:, None] + s
            cuts.append(-s[(s > 0) & (age > low * (1 - 1e-9)) & (age < high * (1 + 1e-9))])
        cohorts, shares = self.nodes(np.concatenate(cuts), -plan.span, plan.oldest + plan.unit, extra)
        first, rows = plan.by_state(plan.first, cohorts), []
        first[cohorts < 0] = self.births(-cohorts[cohorts < 0], extra)
        for s in times:
            alive = (cohorts + s > 0) & (cohorts + s < plan.max_age)
            a, p = cohorts[alive] + s, shares[alive, None] * self.carried(cohorts[alive], first[alive], s)
            groups = (a >= plan.edges[:-1, None]) & (a < plan.edges[1:, None])
            rows.append((p.sum(0), groups @ p, np.tensordot(plan.W(a), p, 2)))
        total, counts, E = map(np.array, zip(*rows, strict=True))
        return Answer(total, self.births(times, extra), counts, E)


@cache
def gauss(count):
    x, shares = legendre.leggauss(count)
    return (x + 1) / 2, shares / 2


def exponential(A, spans, vectors):
    """exp(A span) times each vector. Series and squares keep a tiny entry's digits, as Padé's quotient does not."""
    h = spans.max() / max(1, 2 * spans.max() * float(np.abs(A.diagonal()).max()))
    series = [np.eye(len(A), dtype=A.dtype)]
    for k in range(1, 20):
        series.append(series[-1] @ A * h / k)
    whole, rest = np.divmod(spans, h)
    matrices = np.vander(rest / h, len(series), increasing=True) @ np.array(series, float).reshape(len(series), -1)
    vectors, square, whole = times_vector(matrices.reshape(-1, *A.shape), vectors), sum(series), whole.astype(int)
    while whole.any():
        odd = whole % 2 == 1
        vectors[odd] = vectors[odd] @ square.astype(float).T
        square, whole = square @ square, whole // 2
    return vectors
