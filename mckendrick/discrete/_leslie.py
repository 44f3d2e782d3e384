"""Leslie and block Leslie matrices, to and from their blocks."""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, positive_number
from .._model import NO_STATES, Labels, States, along, arranged, checked_names, read
from .._numerics import Array
from .._numerics.matrices import radius
from ._entries import Entries, check_survival, non_negative
from ._entries import misplaced as misplaced
from ._matrix import MatrixModel, assembled


class Blocks(NamedTuple):
    """Both have shape `(classes, n, n)`. The last class's survivors stay in it."""

    fertility: Array
    survival: Array

    def matrix(self, step: float, states: States) -> MatrixModel:
        classes, n, _ = self.fertility.shape
        by_row = self.fertility.transpose(1, 0, 2)
        i, x, j = by_row.nonzero()
        F = Entries(classes * n, i.copy(), x * n + j, by_row[i, x, j])
        x, i, j = self.survival.nonzero()
        rows = np.minimum(x + 1, classes - 1) * n + i
        order = np.argsort(rows, kind="stable")
        U = Entries(classes * n, rows[order], (x * n + j)[order], self.survival[x, i, j][order])
        return assembled(U, F, step, states)

    def cohort(self, newborn: Array, multiplier: float = 1.0) -> Array:
        """The first class's members carried into each class, and divided by `multiplier` at each step.

        The last class holds all who have gathered in it. If they gather without end, it dwarfs the others.
        """
        out = np.empty((len(self.survival), *newborn.shape))
        out[0] = newborn
        for x, survival in enumerate(self.survival[:-1]):
            out[x + 1] = survival @ out[x] / multiplier
        staying = self.survival[-1] / multiplier
        if staying.any():
            lasting = max(1.0, (1 + 1e-9) * radius(staying))
            out[-1] = np.maximum(np.linalg.solve(lasting * np.eye(len(staying)) - staying, out[-1]), 0.0)
        return out


def blocks_of(A: Entries, n: int, split: tuple[Entries, Entries] | None = None) -> Blocks:
    """The blocks of a matrix with nothing misplaced. Only a single class needs `split` to tell births apart."""
    U, F = split if split is not None and A.size == n else (A.where(A.rows >= n), A.where(A.rows < n))
    blocks = np.zeros((2, A.size // n, n, n))
    for out, part in zip(blocks, (F, U), strict=True):
        np.add.at(out, (part.columns // n, part.rows % n, part.columns % n), part.values)
    return Blocks(*blocks)


def by_class(name: str, given: Any, step: float) -> tuple[Array, Labels | None]:
    """A table with age classes on its first axis, and the labels of its states."""
    values, labels = read(name, given, 1)
    if values.ndim:
        values = along(given, values, 0, np.arange(len(values), dtype=np.float64) * step)
    return non_negative(name, values), labels


def state_blocks(tables: dict[str, tuple[Array, Labels | None]], states: Any) -> tuple[list[Array], States]:
    """Arrays by class, each with no, one or two state axes and their labels, as `(classes, n, n)`."""
    if states is None:
        states = next((labels for _, labels in tables.values() if labels), None)
        if states is not None and set(states) == set(range(len(states))):
            states = len(states)
    names = None if states is None else checked_names(states)
    rates = {name: arranged(name, x, labels, names, 1) for name, (x, labels) in tables.items()}
    n = len(names) if names else next((x.shape[1] for x in rates.values() if x.ndim > 1), 0)
    out = []
    for name, x in rates.items():
        if x.ndim == 0:
            raise InputError(f"{name} is the single number {x:g}; give a value for each age class")
        if x.shape[1:] not in ((), (n,), (n, n)) or 0 in x.shape[1:]:
            raise InputError(
                f"{name} has shape {x.shape[1:]} in each class, but with {n} states it must be one number "
                f"or have shape ({n},) or ({n}, {n}); age classes go on the first axis"
            )
        out.append(x if x.ndim == 3 else x.reshape(len(x), 1, n if x.ndim == 2 else 1) * np.eye(n or 1))
    return out, States(names or tuple(range(n))) if n else NO_STATES


def leslie(
    fertility: ArrayLike,
    survival: ArrayLike,
    *,
    open_survival: ArrayLike = 0,
    step: float = 1,
    states: Iterable[Hashable] | int | None = None,
) -> MatrixModel:
    """A Leslie matrix, or with state axes a block Leslie matrix.

    Parameters
    ----------
    fertility
        The first row, of shape `(classes,)`, `(classes, n)` or `(classes, n, n)`.
    survival
        From each class to the next, so one fewer than `fertility`, with the same choice of state axes.
    open_survival
        The share of the last class that stays in it: a number, one for each state, or a matrix.
    step
        The width of a class, which is also the time that one step takes.
    states
        The states' names. By default, the labels of the first DataFrame; all labels are matched to them.

    Returns
    -------
    MatrixModel
        The matrix, with survival and births told apart.

    Warns
    -----
    DataWarning
        If survival is above 1.5, as from percentages. The ratio into the last class may be larger.

    Examples
    --------
    >>> import mckendrick as mk
    >>> mk.discrete.leslie([0, 2], [0.5]).A.tolist()
    [[0.0, 2.0], [0.5, 0.0]]
    """
    step, (last, labels) = positive_number("step", step), read("open_survival", open_survival)
    rates = {
        "fertility": by_class("fertility", fertility, step),
        "survival": by_class("survival", survival, step),
        "open_survival": (non_negative("open_survival", last)[None], labels),
    }
    (first, onward, staying), found = state_blocks(rates, states)
    if len(onward) != len(first) - 1:
        raise InputError(
            f"fertility has {len(first)} classes and survival has {len(onward)} values; give one survival fewer than "
            "fertilities, as leslie(fertility, survival), and the share that stays in the last class as open_survival"
        )
    matrix = Blocks(first, np.concatenate([onward, staying])).matrix(step, found)
    check_survival("survival", matrix._parts("survival")[0], found.count)
    return matrix
