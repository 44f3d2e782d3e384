"""How a dynamic model's rates, recruits and environment change with each of its totals."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from .._errors import InputError, UndefinedError
from .._model import Rate, Source, by_state
from .._numerics import Array
from .._numerics.curves import Piecewise, derivative, gauss, mesh, on_common_cells, to_legendre, to_powers
from .stationary import Point, Stationary

TERMS = 17
NEARBY = 1e-4  # of a total: a change that shows a rate's shape where it is zero, and any jump that moves
SHIFT = 3e-8  # of a total, in the differences of a rate whose jumps move
_TO_LEGENDRE = to_legendre(gauss(TERMS)[0])
_NOTHING = Piecewise(np.array([0.0, np.inf]), np.zeros((1, 1)))


def natural_sizes(stationary: Stationary, point: Point) -> Array:
    """The scale of each total, also where it is zero."""
    weights, y = np.abs(stationary.weights.coef[:, 0]).max((0, 2)), np.abs(point.totals[stationary.count :])
    sizes = np.maximum(np.append(weights * point.people.sum(), y), np.abs(point.totals))
    return np.where(sizes > 0, sizes, 1.0)


def guarded(values: Callable[[], Array], like: Array) -> Array:
    """NaN where a function is not defined."""
    try:
        with np.errstate(all="ignore"):
            return values()
    except InputError:
        return np.full(like.shape, np.nan)


class Slopes:
    """`Q` and `M` are by [total, to, from], `recruits` by [state, total] and `environment` by [variable, total]."""

    def __init__(self, stationary: Stationary, point: Point) -> None:
        self._stationary, self._totals, self.sizes = stationary, point.totals, natural_sizes(stationary, point)
        self.error, self.breaks = 0.0, [point.schedule.breaks]
        schedule, layout, groups, k = point.schedule, stationary.layout, stationary.groups, len(point.totals)
        frozen = schedule.mortality + schedule.fertility + schedule.transitions
        rates = [rate for group in groups[:3] for _, rate in group]
        curves = [self._of_rate(rate, base) for rate, base in zip(rates, frozen, strict=True)]
        edges, coefs, lead = on_common_cells(curves, schedule.max_age)
        coefs = [np.zeros((*lead, k, *x.curve.shape)) if c.ndim == 2 else c for c, x in zip(coefs, frozen, strict=True)]
        deaths, moves = len(groups[0]), len(groups[0]) + len(groups[1])
        self.Q = Piecewise(edges, layout.Q(coefs[:deaths], coefs[moves:], (*lead, k)))
        self.M = Piecewise(edges, schedule.M.dense(layout.M(coefs[deaths:moves], (*lead, k))))
        parts = [self._at_ages(rate, np.zeros(1))[0] for _, rate in groups[3]]
        self.recruits = by_state(parts, list(layout.recruits), (k,), stationary.n).T
        self.environment = np.zeros((0, k))
        if equations := stationary.equations:
            slopes = self._each(
                "environment",
                lambda totals: equations.slopes([stationary.t], totals[None], totals[None, stationary.count :]),
                self._felt(len(stationary.model._weights), True),
            )
            self.environment = slopes[0].T

    def _felt(self, count: int, with_y: bool) -> list[int]:
        return [*range(count), *range(self._stationary.count, len(self._totals) if with_y else 0)]

    def _each(self, name: str, values: Callable[[Array], Array], felt: list[int], shift: bool = False) -> Array:
        """The slopes [point, total, entry] of values(totals)[point, entry]."""
        base = values(self._totals)
        out = np.zeros((len(base), len(self._totals), base.shape[1]))
        nudges = 1 + 1e-6 * np.eye(len(self._totals))[felt if len(felt) > 1 else []]
        gross = sum(np.nan_to_num(np.abs(guarded(partial(values, self._totals * x), base) - base)) for x in nudges)
        for j in felt:
            own, size, unit = abs(self._totals[j]), self.sizes[j], np.eye(1, len(self._totals), j)[0]

            def moved(step: float, unit: Array = unit) -> Array:
                return guarded(partial(values, self._totals + step * unit), base)

            if shift:
                step = SHIFT * (own or size)
                out[:, j], error = (moved(step) - (moved(-step) if own else base)) / (step * (2 if own else 1)), SHIFT
            else:
                central = bool(own > 0.01 * size)
                out[:, j], error = derivative(moved, base, 0.04 * own if central else 0.01 * size, central, 1e6 * gross)
            if not error < 1e-3:
                raise UndefinedError(f"{name} has no slope in E or y here: it jumps, is noisy, or is infinitely steep")
            self.error = max(self.error, error)
        return out

    def _felt_by(self, rate: Rate) -> list[int]:
        if rate.varying is None or not rate.takes_totals:
            return []
        if rate.is_smooth:
            return list(range(len(self._totals))[rate.own])
        return self._felt(len(self._stationary.model._weights), rate.varying.takes_environment)

    def _at_ages(self, rate: Rate, ages: Array, shift: bool = False) -> Array:
        """By [age, total], and then the rate's own axes."""
        shape, felt = rate.shape if rate.varying else rate.source.curve.shape, self._felt_by(rate)
        if not felt:
            return np.zeros((len(ages), len(self._totals), *shape))

        def values(totals: Array) -> Array:
            return np.asarray(rate.over([self._stationary.t], rate.given(totals[None]), ages, checked=False)[0])

        return self._each(rate.source.name, values, felt, shift).reshape(len(ages), len(self._totals), *shape)

    def _fitted(self, rate: Rate, totals: Array) -> Source:
        model = self._stationary.model
        return model._prepared(model._frozen(rate, self._stationary.t, totals))

    def _of_rate(self, rate: Rate, base: Source) -> Piecewise:
        felt, fits, moves = self._felt_by(rate), [base], False
        if not felt:
            return _NOTHING
        own, model = np.where(self._totals != 0, np.abs(self._totals), self.sizes), self._stationary.model
        for share in (NEARBY, -NEARBY, NEARBY**2) if rate.cells is None else ():
            with suppress(InputError):
                fits.append(self._fitted(rate, self._totals + share * own * (1 - 0.618 * np.arange(len(own)) % 0.7)))
                found, nearby = (np.setdiff1d(x.breaks, [0.0, *model._breaks, model.max_age]) for x in fits)
                moves = len(nearby) > 0 and bool(self._moved(found, nearby, base, model._breaks))
                break
        if moves:  # what lies between the jump's two places is then a cell of its own
            steps = [side * SHIFT * own * np.eye(len(own))[j] for j in felt for side in (1, -1 * bool(self._totals[j]))]
            fits[1:] = [self._fitted(rate, self._totals + step) for step in steps]
        self.breaks += [x.breaks for x in fits]
        edges = mesh([x.curve.edges for x in fits], 0.0, model.max_age)
        widths = np.diff(edges)
        widths[widths == np.inf] = edges[-2] or 1.0
        if max(x.curve.coef.shape[1] for x in fits) == 1:
            return Piecewise(edges, self._at_ages(rate, edges[:-1] + widths / 2, moves)[:, None])
        values = self._at_ages(rate, (edges[:-1, None] + widths[:, None] * gauss(TERMS)[0]).ravel(), moves)
        flat = values.reshape(len(widths), TERMS, -1)
        series = _TO_LEGENDRE @ (flat - flat[:, :1])
        series[:, 0] += flat[:, 0]
        series[np.abs(series) < 1e-14 * np.abs(flat).max(1, keepdims=True)] = 0.0
        series[edges[1:] == np.inf, 1:] = 0.0
        return Piecewise(edges, (to_powers(TERMS) @ series).reshape(len(widths), TERMS, *values.shape[1:]))

    @staticmethod
    def _moved(found: Array, nearby: Array, base: Source, hints: Array) -> bool:
        """Whether a break of the nearby rate is close to one of the rate itself, and yet not the same."""
        known = np.concatenate([found, hints, [0.0]])
        gaps = np.abs(nearby[:, None] - known).min(1)
        span = base.curve.edges[base.curve.edges < np.inf][-1]
        return bool(base.curve.coef.any() and ((gaps > 1e-11 * span) & (gaps < 300 * NEARBY * span)).any())
