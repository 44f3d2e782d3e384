"""A matrix against an ecologist's table of lx and mx, under whichever census it was made for."""

import math
from itertools import product
from typing import Any, Literal, NamedTuple

import numpy as np

from .. import discrete
from .._numerics import Array
from ..discrete import blocks_of
from ._compare import GENERATIONS, MEASURES, MOST_STEPS
from ._findings import as_leslie

Census = Literal["before", "after"]
NEAR = 0.03  # the distance within which a way to build the matrix explains it, rounded as printed matrices are


class Verdict(NamedTuple):
    rows: list[dict[str, Any]]  # as from `Comparison`
    findings: list[str]
    census: Census | None


def _distance(found: Array, made: Array) -> float:
    """Classes that the matrix lacks count only if they bear."""
    size = max(len(found), len(made))
    found, made = (np.pad(x, (0, size - len(x))) for x in (found, made))
    return float(np.abs(found - made).sum() / (max(found.sum(), made.sum()) or 1.0))


def _explanation(first: Array, below: Array, lx: Array, mx: Array) -> tuple[Census, list[str]]:
    """The census whose entries are nearest, and the mistakes that then explain the rest."""
    alive = lx > 0
    lx, mx = lx[alive], mx[alive]
    onward = lx[1:] / lx[:-1]
    rows: dict[Census, Array] = {"before": lx[1] * mx[1:], "after": onward * mx[1:]}
    steps: dict[Census, Array] = {"before": onward[1:], "after": onward}
    needs = {"before": "l(1) m(x), from x = 1", "after": "m(x + 1) l(x + 1) / l(x), from x = 0"}
    tried = []
    for census in rows:
        other: Census = "after" if census == "before" else "before"
        should = f"Counted just {census} breeding, the first row must be {needs[census]}."
        firsts = {
            "": rows[census],
            f"Survival is left out of the first row, which is mx alone. {should}": mx[1:],
            f"The first row is mx alone, and one class too old. {should}": mx,
            f"The first row is that of a census {other} breeding, and the survivals are not. {should}": rows[other],
            f"The first row is one class too old. {should}": np.append(0.0, rows[census]),
            f"The first row is lx mx, so survival counts twice. {should}": lx[1:] * mx[1:],
            f"The first row is lx mx from age 0, so survival counts twice. {should}": lx * mx,
            f"The first row has the births of each class's own age. {should}": onward * mx[:-1],
            "The first row counts births of both sexes; halve it for daughters.": 2 * rows[census],
        }
        belows = {
            "": steps[census],
            "The survivals are lx, and must be l(x + 1) / l(x).": lx[len(lx) - len(steps[census]) :],
        }
        for (one, row), (two, survival) in product(firsts.items(), belows.items()):
            shared = min(len(below), len(survival))
            gap = _distance(first, row) + _distance(below[:shared], survival[:shared])
            gap += 1e-6 * (len(below) != len(survival))  # at constant survival, only their sizes tell the two apart
            tried.append((gap, census, [words for words in (one, two) if words]))
    sound = min(x for x in tried if not x[2])
    best = min(tried, key=lambda x: x[0] + 1e-9 * len(x[2]))
    return best[1:] if best[0] < min(NEAR, sound[0] / 4) else sound[1:]


def against_schedule(matrix: Array, lx: Array, mx: Array, step: float, until: float | None) -> Verdict:
    model = discrete.MatrixModel(matrix, step=step)
    leslie, findings = as_leslie(model._A, 1)
    census, values = None, dict[str, Any]()
    truth = discrete.stable(discrete.from_schedule(lx, mx, step=step))
    values["growth_rate"] = discrete.stable(model).growth_rate, truth.growth_rate
    if leslie is not None:
        blocks = blocks_of(leslie, 1)
        census, mistakes = _explanation(blocks.fertility.ravel(), blocks.survival.ravel()[:-1], lx, mx)
        findings += mistakes
        values["R0"] = discrete.stable(blocks.matrix(step, model._states)).R0, truth.R0
    if census is not None and truth.R0 > 0:
        shares = discrete.stable(discrete.from_schedule(lx, mx, census=census)).distribution
        # A matrix may leave out the oldest, who no longer breed.
        shares = np.pad(shares, (0, model.size))[: model.size] / shares[: model.size].sum()
        found = discrete.stable(model)
        if found.multiplier > 0:
            values["distribution"] = float(np.abs(found.distribution - shares).sum() / 2)
        steps = min(max(math.floor((until or GENERATIONS * truth.mean_age_of_mothers) / step + 1e-9), 1), MOST_STEPS)
        A, worst = model._A.scaled(1 / truth.multiplier), 0.0
        with np.errstate(over="ignore"):
            for _ in range(steps):
                shares = A.times(shares)
                worst = max(worst, abs(float(shares.sum()) - 1))
        values["trajectory"] = worst
    why = "the matrix is not in Leslie form, so its classes are not ages" if leslie is None else "nobody is born"
    return Verdict([_row(name, values.get(name), why) for name in MEASURES], findings, census)


def _row(name: str, value: Any, why: str) -> dict[str, Any]:
    row = {"measure": name, "matrix": None, "model": None, "error": value, "undefined": None}
    if value is None:
        return row | {"undefined": f"{name}_error is undefined: {why}"}
    if isinstance(value, tuple):
        found, truth = value
        error = 0.0 if found == truth else abs(found - truth) / (1.0 if name == "growth_rate" else truth or 1e-320)
        return row | {"matrix": found, "model": truth, "error": error}
    return row
