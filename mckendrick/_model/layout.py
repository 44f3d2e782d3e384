"""How the parts of mortality, fertility and transitions fit together into Q and M."""

from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._errors import DataWarning, InputError, warn
from .._numerics import EPS, Array, Indices, Mask
from .._numerics.compiling import kernel
from .labels import is_pandas
from .rounding import printed_error
from .sources import Key, Position, Source
from .states import NO_STATES, States, checked_names


class Part(NamedTuple):
    key: Key
    name: str
    shape: tuple[int, ...]


def infer_states(names: tuple[Hashable, ...] | None, parts: list[Part], rates: Sequence[Source]) -> States:
    """The states as given, or else as the keys, labels and shapes of the rates show them."""
    if names is not None:
        return States(names)
    if not any([part.key or part.shape for part in parts]):  # noqa: C419 (a list is quicker at this size)
        return NO_STATES
    # Mortality must name every state, so a key that only another rate has is a slip.
    listed = [key[0] for key, name, _ in parts if name.startswith("mortality[") and isinstance(key[0], str)]
    if listed:
        return States(tuple(dict.fromkeys(listed)))
    keys: dict[Hashable, None] = {}
    count = 0
    for key, _, shape in parts:
        count = count or (shape[0] if shape else 0)
        for state in key:
            if isinstance(state, Position):
                count = count or state.of
            else:
                keys[state] = None
    named = any(not isinstance(state, int | np.integer) for state in keys)
    labels = next((rate.labels for rate in rates if rate.labels), None)
    if labels and not (named and keys.keys() == set(labels)):
        numbered = set(labels) == set(range(len(labels)))
        return States(tuple(range(len(labels))) if numbered else checked_names(labels))
    if named:
        if count and count != len(keys):
            raise InputError(
                f"the rates name the states {list(keys)!r:.200} but hold arrays for {count} states; "
                "pass states=[...] with every name, in order"
            )
        return States(tuple(keys))
    count = count or 1 + max((int(state) for state in keys), default=-1)  # type: ignore[call-overload]
    return States(tuple(range(count))) if count else NO_STATES


def slot(part: Part, states: States, allowed: tuple[int, ...]) -> tuple[int, ...]:
    """The indices in a part's key, once its shape is checked. `allowed` lists its possible state axes."""
    n = states.count
    if part.key:
        if len(part.key) not in allowed:
            form = "(from, to) pairs" if allowed == (2,) else "single states"
            raise InputError(f"{part.name} has the wrong kind of key; use {form} as keys")
        if part.shape:
            raise InputError(f"{part.name} has shape {part.shape} at each age; it must be one number per age")
        return tuple(states.index(state, part.name) for state in part.key)
    if part.shape and (len(part.shape) not in allowed or part.shape != (n,) * len(part.shape)):
        shapes = " or ".join(str((n,) * axes) for axes in allowed)
        raise InputError(
            f"{part.name} has shape {part.shape} at each age, but with {n} state{'s' * (n > 1)} it must be one "
            f"number or have shape {shapes}; for a table by age, use Steps(edges, values)"
        )
    return ()


def slots(parts: list[Part], states: States, allowed: tuple[int, ...]) -> list[tuple[int, ...]]:
    if len(parts) < 2:
        return [slot(parts[0], states, allowed)] if parts else []
    found = [slot(part, states, allowed) for part in parts]
    if len(set(found)) < len(found):
        repeat = next(part for i, part in enumerate(parts) if found[i] in found[:i])
        raise InputError(f"{repeat.name} is given twice, by name and by index; keep one")
    return found


class Layout:
    """Assembles values whose first axes are the same for every part: ages, or cells and terms."""

    recruits: Sequence[tuple[int, ...]] = ()  # the state of each part of a dynamic model's recruitment

    def __init__(
        self,
        states: States,
        mortality: list[Part],
        fertility: list[Part],
        transitions: list[Part],
        born_into: Any,
        from_matrices: bool,
    ) -> None:
        self.states, self.from_matrices = states, from_matrices
        n = states.count
        self._deaths = slots(mortality, states, (2,) if from_matrices else (1,))
        self._moves = slots(transitions, states, (2,))
        if from_matrices:
            if self._deaths != [()] or (n > 1 and not mortality[0].shape):
                raise InputError(f"Q must be one ({n}, {n}) matrix: an array, or Steps or a function that gives one")
        elif self._deaths != [()] and len(self._deaths) < n:
            missing = next(states.names[j] for j in range(n) if (j,) not in self._deaths) if states.names else 0
            raise InputError(f"mortality has no rate for state {missing!r}; give one for every state, even if 0")
        if n == 1 and self._moves == [()] and not transitions[0].shape:
            raise InputError("transitions needs at least two states; pass states=[...] or an (n, n) matrix")
        self.rows, self.columns = _birth_entries(states, fertility, born_into)

    def mortality(self, values: list[Array], lead: tuple[int, ...]) -> Array:
        n = self.states.count
        if self.from_matrices:
            Q = values[0].reshape(*lead, n, n)
            loss = -Q.sum(-2)
            return np.where(loss > 4 * n * EPS * np.abs(Q).max(-2), loss, 0.0)
        return by_state(values, self._deaths, lead, n)

    def Q(self, mortality: list[Array], transitions: list[Array], lead: tuple[int, ...]) -> Array:
        n = self.states.count
        if self.from_matrices:
            return mortality[0].reshape(*lead, n, n)
        deaths = self.mortality(mortality, lead)
        if n == 1:
            return (0.0 - deaths)[..., None]
        if self._moves == [()] and transitions[0].ndim > len(lead):
            moves = transitions[0]
        else:
            moves = np.zeros((*lead, n, n))
            for where, value in zip(self._moves, transitions, strict=True):
                if where:
                    moves[..., where[1], where[0]] = value
                else:
                    moves[...] = value[..., None, None]
        return _generator(deaths.reshape(-1, n), moves.reshape(-1, n, n)).reshape(*lead, n, n)

    def M(self, fertility: list[Array], lead: tuple[int, ...]) -> Array:
        """The entries of M at `rows` and `columns`, along a last axis."""
        entries = len(self.rows)
        if len(fertility) == 1 and entries:
            return by_state(fertility, [()], lead, entries)
        return by_state(fertility, [(e,) for e in range(entries)], lead, entries)


def by_state(values: list[Array], where: list[tuple[int, ...]], lead: tuple[int, ...], n: int) -> Array:
    if where == [()] and (n == 1 or values[0].ndim > len(lead)):
        return values[0].reshape(*lead, n)
    out = np.zeros((*lead, n))
    for index, value in zip(where, values, strict=True):
        out[..., index or slice(None)] = value[..., None]
    return out


@kernel
def _generator(deaths: Array, moves: Array) -> Array:
    count, n = deaths.shape
    Q, leaving = np.empty((count, n, n)), np.empty(n)
    for c in range(count):
        for j in range(n):
            leaving[j] = deaths[c, j]
        for i in range(n):
            for j in range(n):
                Q[c, i, j] = moves[c, i, j]
                leaving[j] += moves[c, i, j] if i != j else 0.0
        for j in range(n):
            Q[c, j, j] = 0.0 - leaving[j]
    return Q


@lru_cache(maxsize=64)
def _diagonal(n: int) -> Indices:
    return np.arange(n)


@lru_cache(maxsize=64)
def _every_pair(n: int) -> tuple[Indices, Indices]:
    return np.repeat(np.arange(n), n), np.tile(np.arange(n), n)


def _birth_entries(states: States, fertility: list[Part], born_into: Any) -> tuple[Indices, Indices]:
    """The newborn's state and the mother's, for each entry of M that may be positive."""
    n = states.count
    where = slots(fertility, states, (1, 2))
    mothers = newborn = _diagonal(n)
    if born_into is not None:
        if any(len(part.shape) == 2 or len(part.key) == 2 for part in fertility):
            raise InputError("born_into cannot go with a fertility matrix, whose rows give the newborn's state")
        newborn = mothers.copy()
        if isinstance(born_into, Mapping) or is_pandas(born_into):
            for mother, child in born_into.items():
                newborn[states.index(mother, "born_into")] = states.index(child, "born_into")
        else:
            newborn[:] = states.index(born_into, "born_into")
    if where == [()]:
        return _every_pair(n) if len(fertility[0].shape) == 2 else (newborn, mothers)
    pairs = [(index[1] if len(index) == 2 else newborn[index[0]], index[0]) for index in where]
    if len(set(pairs)) < len(pairs):
        raise InputError("fertility gives the same mothers and newborn twice, by state and by pair; keep one")
    rows, columns = np.array(pairs, np.int64).reshape(-1, 2).T
    return rows.copy(), columns.copy()


def check_transitions(source: Source, ages: Array, values: Array) -> None:
    if values.ndim == 3 and np.count_nonzero(values.diagonal(0, 1, 2)):
        row, j = np.argwhere(values.diagonal(0, 1, 2))[0]
        raise InputError(
            f"{source.name} has {values[row, j, j]:g} on its diagonal {source.place(ages, row, [j])}; "
            "the diagonal must be zero (for a whole Q, use Model.from_matrices)"
        )


def check_no_move(source: Source, ages: Array, values: Array) -> None:
    if values.any():
        raise InputError(f"{source.name} leads from a state to itself; the diagonal of transitions must be zero")


def check_generator(source: Source, ages: Array, values: Array) -> Array | None:
    Q = values[:, None, None] if values.ndim == 1 else values
    if Q.ndim != 3 or Q.shape[1] != Q.shape[2]:
        raise InputError(f"{source.name} has shape {values.shape[1:]} at each age; it must be a square matrix")
    negative = (Q < 0) & ~np.eye(Q.shape[1], dtype=bool)
    undershoots = negative.any() and source.is_rounding(float(Q[negative].min()), ages, values)
    if undershoots:
        Q = np.where(negative, 0.0, Q)
    elif negative.any():
        row, *entry = np.argwhere(negative)[0]
        raise InputError(
            f"{source.name} is negative ({Q[(row, *entry)]:g}) {source.place(ages, row, entry)}; "
            "entries off the diagonal are intensities, 0 or more"
        )
    gain = Q.sum(1) > 1e-14 * np.abs(Q).sum(1)
    if not gain.any():
        return Q.reshape(values.shape) if undershoots else None
    if not source.is_rounding(-float(Q.sum(1).max()), ages, values):
        _explain_gain(source, ages, Q, gain)
    balanced, (rows, states) = Q.copy(), gain.nonzero()
    balanced[rows, states, states] = 0.0
    balanced[rows, states, states] = 0.0 - balanced.sum(1)[gain]
    return balanced.reshape(values.shape)


def _explain_gain(source: Source, ages: Array, Q: Array, gain: Mask) -> None:
    """Warn if the rounding of Q's entries explains the columns that `gain`, and otherwise raise."""
    rows = np.flatnonzero(gain.any(1))
    for row in rows[np.sort(np.unique(Q[rows], return_index=True, axis=0)[1])]:
        slack = printed_error(Q[row]) + 1e-14 * np.abs(Q[row])
        unexplained = gain[row] & (Q[row].sum(0) > slack.sum(0))
        if unexplained.any():
            j = int(unexplained.argmax())
            advice = "The diagonal must hold minus all exits, deaths included"
            if (Q[row].sum(1) <= slack.sum(1)).all():
                advice = "No row has such a sum, so Q seems transposed: entry [i, j] is the intensity from j to i"
            raise InputError(
                f"{source.name} has the positive column sum {Q[row, :, j].sum():g} {source.place(ages, row, [j])}, "
                f"which would be negative mortality. {advice}"
            )
    sums, (where, states) = Q.sum(1), gain.nonzero()
    if not source.warned:
        source.warned = True
        warn(
            f"{source.name} has the positive column sum {sums[where[0], states[0]]:.3g} "
            f"{source.place(ages, where[0], [states[0]])}, which the rounding of its entries explains; "
            "the diagonal of each such column is lowered, so that mortality there is 0",
            DataWarning,
        )
