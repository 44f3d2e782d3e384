"""The random environment: a Markov chain over models."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .._model import is_pandas, read
from .._numerics import Array, Indices, Mask, floats
from .._numerics.matrices import perron
from ._products import draw_path


def in_order(chances: Any, keys: list[Hashable]) -> Any:
    """Chances with labels, in the order of the models' keys. The keys of a list are its indices."""
    if not (isinstance(chances, Mapping) or is_pandas(chances)):
        return chances
    is_matrix = getattr(chances, "ndim", 1) == 2
    if is_matrix:
        read("chances", chances)  # which refuses axes that are named the other way round
    axes = [list(chances.keys()), *([list(chances.index)] if is_matrix else [])]
    if all(len(labels) == len(keys) and set(labels) == set(keys) for labels in axes):
        return chances.loc[keys, keys].to_numpy() if is_matrix else [chances[key] for key in keys]
    raise InputError(
        f"chances has the labels {axes[0]!r:.200}, but the models have {keys!r:.200}; "
        "give the models as a dict with those keys, or the chances as a plain array"
    )


class Environment:
    """A Markov chain over the models that it keeps returning to, `kept`."""

    def __init__(self, chances: ArrayLike | None, count: int) -> None:
        given = np.full(count, 1 / count) if chances is None else floats("chances", chances)
        if given.shape not in ((count,), (count, count)):
            raise InputError(
                f"chances has shape {given.shape}; with {count} models give ({count},) or ({count}, {count})"
            )
        if not (np.isfinite(given).all() and given.min() >= 0):
            raise InputError(f"chances is {chances!r:.80}; every chance must be between 0 and 1")
        sums = np.atleast_1d(given.sum(0))
        if np.abs(sums - 1).max() > 1e-6:
            j = int(np.abs(sums - 1).argmax())
            if given.ndim == 1:
                raise InputError(f"chances sum to {sums[j]:.9g}; they must sum to 1")
            hint = "; its rows do, so it seems transposed" if np.abs(given.sum(1) - 1).max() <= 1e-6 else ""
            raise InputError(
                f"column {j} of chances sums to {sums[j]:.9g}, but entry [i, j] is the chance of model i after "
                f"model j, so each column must sum to 1{hint}"
            )
        P = np.array(np.broadcast_to((given / sums).reshape(count, -1), (count, count)), order="C")
        reach = perron.reachable(P)
        closed = [members for members in perron.classes(reach) if reach[:, members[0]].sum() == len(members)]
        if len(closed) > 1:
            raise InputError(
                f"chances never lead from model {closed[0][0]} to model {closed[1][0]} or back, so the growth rate "
                "depends on where they start; give each group of models by itself"
            )
        self.kept = closed[0]
        P = P[np.ix_(self.kept, self.kept)]
        self._chances, self.shares = P, _stationary(P)
        self.entries = (P - np.diag(P.diagonal())) @ self.shares  # into each model, in a step
        self._running = np.zeros((len(P) + 1, len(P)))  # the last row is for the first step
        self._running[:, 1:] = np.vstack([P.T, self.shares]).cumsum(1)[:, :-1]

    def staying(self, among: Mask) -> float:
        """The chance that a long spell among these models lasts one more step."""
        return perron.radius(self._chances[np.ix_(among, among)])

    def path(self, length: int, rng: np.random.Generator) -> Indices:
        return draw_path(self._running, len(self.shares), rng.random(length))


def _stationary(P: Array) -> Array:
    """From the chances of change alone, which keep their digits however slow the chain is."""
    moves = P - np.diag(P.diagonal())
    if len(P) == 1:
        return np.ones(1)
    flows = np.ones(len(P))
    perron.irreducible_root(moves / moves.sum(0), False, flows)
    return np.asarray(flows / moves.sum(0) / (flows / moves.sum(0)).sum())
