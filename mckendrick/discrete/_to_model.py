"""A continuous model with the growth rate of a Leslie matrix."""

import math

import numpy as np

from .._errors import RTOL, InputError, UndefinedError, check_accuracy
from .._model import Model, Steps
from .._numerics import EPS, Array
from .._numerics.matrices import radius
from .._stable import Shape, stable
from ._entries import misplaced
from ._leslie import Blocks, blocks_of
from ._matrix import Matrix, MatrixModel, checked_matrix
from ._spectrum import Spectrum


def intensities(survival: Array) -> Array:
    """A rate matrix Q with exp(Q) = `survival` if there is one, and otherwise one with about the same flows."""
    n = len(survival)
    apart = ~np.eye(n, dtype=bool)
    if n > 1:
        values, vectors = np.linalg.eig(survival)
        if (values.real > EPS).all() and np.linalg.cond(vectors) < 1e6:
            Q = np.linalg.solve(vectors.T, (vectors * np.log(values)).T).T.real
            if Q[apart].min() > -1e-10 and Q.sum(0).max() < 1e-10:
                moves = np.where(apart & (survival > 0), np.maximum(Q, 0.0), 0.0)
                return np.asarray(moves - np.diag(moves.sum(0) + np.maximum(-Q.sum(0), 0.0)))
    total, moving = np.maximum(survival.sum(0), EPS), survival * apart
    leaving = -np.log(np.maximum(survival.diagonal() / total, EPS))
    moves = moving * leaving / np.where(moving.any(0), moving.sum(0), 1.0)
    return np.asarray(moves - np.diag(moves.sum(0) - np.log(np.minimum(total, 1.0))))


def _check_is_leslie(m: MatrixModel) -> None:
    n = m._states.count
    if m._first_age:
        raise InputError("a census before breeding does not show the survival of the newborn; use census='after'")
    if cell := misplaced(m._A, n):
        raise InputError(
            f"A[{cell[0]}, {cell[1]}] is positive, so this is no Leslie matrix and its classes are not ages; "
            "for several states, build it with leslie() from arrays with state axes"
        )
    if m._split is None or m.size == n:
        return
    U, F = m._split
    for name, wrong, meaning in (
        ("survival", U.where(U.rows < n), "some stay in the first class or go back to it"),
        ("fertility", F.where(F.rows >= n), "some are born into a later class"),
    ):
        if len(wrong.rows):
            raise InputError(
                f"{name}[{wrong.rows[0]}, {wrong.columns[0]}] is positive: {meaning}, "
                "so this is no Leslie matrix and its classes are not ages"
            )


def to_model(leslie: "MatrixModel | Matrix") -> Model:
    """A model with rates constant within the matrix's classes, whose growth rate is ln λ / step.

    Survival across class x is the matrix's own from x to x + 1. Fertility is set so that each
    class bears the same share of the stable population's births as it does in the matrix.

    Parameters
    ----------
    leslie
        A `MatrixModel` whose classes are ages: all are born into the first, and only the last keeps its
        survivors. In a single matrix, the whole first row is taken for births.

    Returns
    -------
    Model
        The continuous model.

    Examples
    --------
    >>> import mckendrick as mk
    >>> model = mk.discrete.to_model(mk.discrete.leslie([0, 2], [0.5]))
    >>> round(mk.survival(model)(1), 9)
    0.5
    """
    m = checked_matrix(leslie)
    _check_is_leslie(m)
    n, step = m._states.count, m.step
    blocks = blocks_of(m._A, n, m._split)
    ended = np.flatnonzero(~blocks.survival.any((1, 2)))
    classes = int(ended[0]) + 1 if len(ended) else len(blocks.survival)
    blocks, spectrum = Blocks(*(x[:classes] for x in blocks)), Spectrum(m._A)
    edges = np.append(np.arange(classes) * step, classes * step if len(ended) else np.inf)
    Q = np.array([intensities(x) if x.any() else 0 * x for x in blocks.survival]) / step
    if len(ended) and classes > 1:
        Q[-1] = Q[-2]  # the matrix says only that nobody outlives this class

    def model(fertility: Array) -> Model:
        rates = [Steps(edges, x if m.states else x[:, 0, 0]) for x in (Q, fertility)]
        return Model.from_matrices(*rates, states=m.states or None)

    if not spectrum.root:
        return model(blocks.fertility / step)
    rate, counts = math.log(spectrum.root) / step, np.sum([x.right for x in spectrum.modes("to_model")], 0)
    counts = counts.reshape(-1, n)[:classes]
    if not counts[0].any() or not blocks.fertility.any():
        raise UndefinedError(
            "to_model is undefined: λ is that of an open class that outlasts the births, "
            "and a continuous model's growth rate is that of its births"
        )
    shape = Shape(model(0 * Q)._schedule, rate, counts[0])
    mothers = shape.totals(edges) * math.exp(shape.log_scale)
    if np.isinf(mothers).any():
        raise UndefinedError("to_model is undefined: no rates of the open class die out faster than the births fall")
    # Within a class, people pass through states that the matrix never counts them in.
    known, unseen = (counts > 0) & (mothers > 0), np.full_like(counts, 1 / step)
    fertility = blocks.fertility * np.divide(counts / spectrum.root, mothers, out=unseen, where=known)[:, None]
    result = model(fertility / radius(np.atleast_2d(stable(model(fertility)).laplace(rate))))
    check_accuracy("the growth rate of to_model", abs(stable(result).growth_rate - rate) * step, RTOL)
    return result
