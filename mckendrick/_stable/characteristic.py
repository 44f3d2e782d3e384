"""The characteristic equation of one class of states: its matrix, and where its roots can lie."""

import numpy as np

from .._model import Schedule
from .._numerics import EPS, Array
from .._numerics.cohorts import UNDERFLOW
from .._numerics.curves import Piecewise, gauss, mesh
from .._numerics.matrices import perron
from .._numerics.renewal import Points, Transform, steps
from .derived import Derived
from .maternity import Maternity, Root, Tail

ORDERS = 6  # of integration by parts
CELLS = 32  # at least, on which the derivatives of Psi are sampled
SMALL = 0.8  # a bound on the transform's radius that leaves room for that sampling


def merged(schedule: Schedule) -> Schedule:
    """The schedule with its open cell reaching back over all cells that have the same rates.

    Otherwise the two parts of the transform would cancel, and their rounding would pass for roots.
    """
    if schedule.open_cell is None:
        return schedule
    Q, M = schedule.Q.coef, schedule.M.coef
    differs = np.flatnonzero((Q[-1] != Q).any((1, 2, 3)) | (M[-1] != M).any((1, 2)))
    cells = differs[-1] + 2 if len(differs) else 1
    rates = Piecewise(np.append(schedule.Q.edges[:cells], np.inf), Q[:cells])
    return Derived(rates, schedule.M._replace(coef=M[:cells]), schedule.open_cell.loss, schedule.fit_error())


def _spanned(Q: Array, start: Array) -> Array:
    """An orthonormal basis for `start`, Q start, Q² start and so on."""
    basis, new = np.empty((len(Q), 0)), start / np.maximum(np.abs(start).max(0), 1e-300)
    while new.size and basis.shape[1] < len(Q):
        for _ in range(2):
            new = new - basis @ (basis.T @ new)
        vectors, sizes, _ = np.linalg.svd(new, full_matrices=False)
        vectors = vectors[:, sizes > 1e-13]
        basis, new = np.hstack([basis, vectors]), Q @ vectors / (np.abs(Q).max() or 1.0)
    return basis


def _minimal(tail: Tail) -> Tail:
    """The same tail without the modes that no newborn enters or no birth shows. Each would pass for a root."""
    M, Q, L = tail
    for _ in range(2 if len(Q) else 0):
        basis = _spanned(Q, L) if len(Q) else Q
        if basis.shape[1] < len(Q):
            M, Q, L = M @ basis, basis.T @ Q @ basis, basis.T @ L
        M, Q, L = L.T, Q.T, M.T
    return M, Q, L


class Characteristic:
    """T(z) = [[I - C(z), -M exp(-z A)], [-L, z I - Q]], where C transforms Psi up to the open cell at age A.

    Its determinant is det(I - transform) with the open cell's poles multiplied away.
    """

    def __init__(self, maternity: Maternity, root: Root, source: Schedule) -> None:
        self.root, self._n = root, len(root.members)
        self._tail, self._age = _minimal(maternity.class_tail(root.members)), maternity.schedule.last_edge
        # Beside a pole of the open cell the mean age is vast, and says nothing of where the other roots lie.
        self.generation = min(root.mean_age, 2 * self._age or np.inf)
        self._error = maternity.error(self.generation)
        self._poles, self._modes = np.linalg.eig(self._tail[1])
        edges, coef = maternity.curve.edges, maternity.curve.coef[:, :, root.members[:, None], root.members]
        curve = Piecewise(edges, np.ascontiguousarray(coef))
        first, last = curve.support()
        if len(self._poles):
            first, last = first if last else self._age, self._age
        self._transform = Transform(curve.between(first, last))
        self._sample(curve.on(mesh([edges, np.linspace(first, last, CELLS + 1)], first, last)))
        self._doubts = _doubts(source)

    def _sample(self, curve: Piecewise) -> None:
        """The jumps in Psi's first derivatives, and their sizes within cells, with age in generations."""
        nodes, weights = gauss(6)
        cells, coef = len(curve.coef), curve.flat
        widths = np.diff(curve.edges)[:, None] / self.generation
        self._edges, self._ages = curve.edges, (curve.edges[:-1, None] + np.diff(curve.edges)[:, None] * nodes).ravel()
        self._jumps = np.zeros((ORDERS, cells + 1, self._n**2))
        self._sizes = np.zeros((ORDERS + 1, len(self._ages), self._n**2))
        coef = np.concatenate([coef, np.zeros((cells, ORDERS, self._n**2))], 1) * self.generation
        for k in range(ORDERS + 1):
            values = np.abs(nodes[:, None] ** np.arange(coef.shape[1]) @ coef) * (widths * weights)[..., None]
            self._sizes[k] = values.reshape(-1, self._n**2)
            if k < ORDERS:
                self._jumps[k, :-1] += coef[:, 0]
                self._jumps[k, 1:] -= coef.sum(1)
                coef = coef[:, 1:] * np.arange(1, coef.shape[1])[:, None] / np.maximum(widths[..., None], 1e-40)
        # The tail's own derivatives start where the curve's end, and may cancel them.
        M, Q, L = self._tail
        unit = self.generation
        self._slopes = np.array([M @ np.linalg.matrix_power(Q * unit, k) for k in range(ORDERS + 1)])
        self._jumps[:, -1] += (self._slopes[:-1] @ L).reshape(ORDERS, -1) * unit
        np.abs(self._jumps, out=self._jumps)

    def all_roots(self) -> Points | None:
        """Every root, if the rates do not depend on age: then there are no more than there are states."""
        M, Q, L = self._tail
        return np.linalg.eigvals(Q + L @ M).astype(complex) if len(Q) and self._age == 0 else None

    def __call__(self, z: Points) -> Points:
        n, (M, Q, L) = self._n, self._tail
        out = np.zeros((2, len(z), n + len(Q), n + len(Q)), complex)
        plain, aged = self._transform(z)
        out[0, :, :n, :n], out[1, :, :n, :n] = np.eye(n) - plain, aged
        if len(Q):
            # The last rows are in units of a generation, like the first, so that pivots suit any unit of time.
            births, unit = M * _growth(z * self._age)[:, None, None], self.generation
            level = max(np.abs(L).max(), 1e-300)
            out[0, :, :n, n:], out[1, :, :n, n:] = -births * unit * level, births * self._age * unit * level
            out[0, :, n:, :n] = -L / level
            out[0, :, n:, n:], out[1, :, n:, n:] = (z[:, None, None] * np.eye(len(Q)) - Q) * unit, np.eye(len(Q)) * unit
        return out

    def oldest(self, x: float) -> float:
        """The greatest age that counts for the transform at this real part, and at least a generation."""
        mass = self._sizes[0].sum(1) * _growth(x * self._ages)
        counted = self._ages[mass > 1e-9 * mass.sum()].max(initial=0.0)
        return float(max(counted, self._age if len(self._poles) else 0.0, self.generation))

    def height(self, x: float) -> float:
        """An imaginary part from which the transform's radius is below 1 for every real part from x on."""
        jumps, sizes = _growth(x * self._edges) @ self._jumps, _growth(x * self._ages) @ self._sizes[1:]
        n, orders = self._n, np.arange(1.0, ORDERS + 1)[:, None]

        def too_low(y: float) -> bool:
            powers = (y * self.generation) ** -orders
            rest = sizes + self._tail_bounds(x, y) if len(self._poles) else sizes
            bound = ((jumps * powers).cumsum(0) + rest * powers).min(0).reshape(n, n)
            return not np.isfinite(bound).all() or perron.irreducible_root(bound + 1e-100, False, np.ones(n)) > SMALL

        y = max(1 / self.generation, 1.5 * np.abs(self._poles.imag).max(initial=0.0))
        while too_low(2 * y) and y * self.generation < 1e9:
            y *= 2
        return float(next(y * step for step in (1.2, 1.4, 1.7, 2.0) if step == 2 or not too_low(y * step)))

    def _tail_bounds(self, x: float, y: float) -> Array:
        """For each derivative of the tail, the lesser of two bounds on its transform.

        One is from Q's eigenvectors, which suits fast rates, and the other from Q's size.
        """
        _, Q, L = self._tail
        bound, slopes = np.full((ORDERS, self._n, self._n), np.inf), self._slopes[1:]
        if np.linalg.cond(self._modes) < 1e10:
            distances = np.hypot(y - np.abs(self._poles.imag), np.maximum(x - self._poles.real, 0.0))
            bound = np.abs(slopes @ self._modes) / distances @ np.abs(np.linalg.solve(self._modes, L))
        links = np.abs(Q) * (1 - np.eye(len(Q)))
        if perron.radius(links) < 0.9 * y:
            bound = np.minimum(bound, np.abs(slopes) @ np.linalg.solve(y * np.eye(len(Q)) - links, np.abs(L)))
        return np.asarray(bound.reshape(ORDERS, -1) * _growth(np.array(x * self._age)))

    def turn_to(self, z: complex) -> float:
        """The argument of det T at a point above `height`, continued from the far right along a level line."""
        n, T = self._n, self(np.array([z]))[0, 0]
        remainder = T[:n, :n] - T[:n, n:] @ np.linalg.solve(T[n:, n:], T[n:, :n])
        return float(np.angle(np.linalg.eigvals(remainder)).sum() + np.angle(z - self._poles).sum())

    def _size(self, x: float) -> Array:
        return np.asarray(_growth(x * self._ages) @ self._sizes[0]).reshape(self._n, self._n)

    def rounding(self, x: float) -> float:
        """How roughly T is computed at this real part."""
        return 50 * EPS * float(self._size(x).diagonal().max())

    def noise(self, x: float) -> Array:
        """The error of C's entries at this real part. To the left, the errors at old ages count ever more."""
        sizes, (ages, logs) = self._size(x), self._doubts
        doubt = np.exp(np.minimum(logs - x * ages, 600.0)).sum()
        return np.asarray(self._error * sizes + doubt * (sizes / (sizes.sum(0).max() or 1.0)))

    def uncertainty(self, root: complex) -> float:
        """How far a root moves when every entry of T is disturbed by its error."""
        nearby, n = root + 1e-8 / self.oldest(root.real), self._n
        T, slope = self(np.array([nearby]))[:, 0]
        errors = self._error * np.abs(T)
        errors[:n, :n] += self.noise(root.real)
        errors[n:, n:] += self._error * np.abs(self._tail[1]) * self.generation
        signs = np.exp(2j * np.pi * np.random.default_rng(0).random((4, *T.shape)))
        moved = nearby + steps(T + errors * signs, np.broadcast_to(slope, signs.shape))
        return float(5 * np.abs(moved - root).min(1).max())


def _doubts(schedule: Schedule) -> tuple[Array, Array]:
    """Ages, and the logarithms of the births that may be missing there: from fitting fertility, or from underflow."""
    stop = min(schedule.fertile_ages[1], schedule.last_edge)
    Q = schedule.Q.between(0.0, stop)
    survival = np.append(0.0, Q.integrals().sum(1).max(1).cumsum())  # its logarithm, in the best state
    births = np.abs(schedule.birth_entries.on(Q.edges).coef).sum((1, 2)) * np.diff(Q.edges)
    with np.errstate(divide="ignore"):
        ages, logs = [Q.edges[1:]], [np.log(births) + np.minimum(survival[1:], np.log(UNDERFLOW))]
        for fitted in (source.fitted for source in schedule.fertility if source.fitted is not None):
            edges = np.minimum(fitted.curve.edges, stop)
            missed = np.log(fitted.error * np.diff(edges) * np.max(schedule.fertility_factors) / 2)
            for ends in (edges[:-1], edges[1:]):
                ages.append(ends)
                logs.append(missed + np.interp(ends, Q.edges, survival))
    return np.concatenate(ages), np.concatenate(logs)


def _growth(exponent: Array | Points) -> Array:
    """exp(-exponent), kept finite: where it would overflow, survival has long since underflowed."""
    return np.asarray(np.exp(-exponent + np.minimum(exponent.real + 690.0, 0.0)))
