"""`two_sexes`: women and men in one model, in which births follow the women."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias, overload

import numpy as np

from .._errors import DataWarning, InputError, finite_number, warn
from .._numerics import Array, Mask
from .combined import Share, check_by_age, combined
from .labels import is_pandas
from .model import Model
from .tables import SEX_RATIO, Counts
from .timeline import Timeline, check_rates

SEXES = ("female", "male")
ODD_RATIO = 20.0  # sons to a daughter, from which they may be to a hundred daughters

Rates: TypeAlias = "Model | Timeline[Model]"


def men_among(states: Sequence[Hashable]) -> Mask | None:
    """Which states are men's, if all are named as `two_sexes` names them and both sexes are there."""
    sexes = [str(state).partition(" ")[0].lower() for state in states]
    return np.array([sex == "male" for sex in sexes]) if set(sexes) == set(SEXES) else None


def counts_by_sex(edges: Array, counts: Array) -> Counts:
    """With a column of women and one of men, which a model matches to its states by name."""
    table = Counts(edges, counts)
    table._labels = SEXES
    return table


@overload
def two_sexes(women: Model, men: Model, *, sex_ratio: float = ...) -> Model: ...
@overload
def two_sexes(women: Rates, men: Rates, *, sex_ratio: float | Mapping[float, float] = ...) -> Rates: ...
def two_sexes(women: Rates, men: Rates, *, sex_ratio: float | Mapping[float, float] = SEX_RATIO) -> Rates:
    """One model of both sexes. Births follow the women alone, however few men there are.

    Parameters
    ----------
    women
        A `Model` or a `Timeline`, whose fertility is of daughters.
    men
        The same with no fertility, and with the women's states and `max_age`. Age groups and times may differ.
    sex_ratio
        Sons born to each daughter: a number, or a dict by time. A son enters the state that a daughter would.

    Returns
    -------
    Model or Timeline
        A `Timeline` if any argument changes in time, from the first time that all of them cover. The states are
        "female" and "male", or with regions "female urban", "female rural", "male urban" and "male rural".

    Examples
    --------
    >>> import mckendrick as mk
    >>> both = mk.two_sexes(mk.Model(0.02, 0.03), mk.Model(0.025), sex_ratio=1.5)
    >>> both.states, mk.stable(both).birth_shares.round(9).tolist()
    (('female', 'male'), [0.4, 0.6])
    """
    check_rates("women", women)
    check_rates("men", men)
    ratios = _ratios(sex_ratio)
    timed: dict[str, tuple[float, ...]] = {
        name: x.times for name, x in [("women", women), ("men", men), ("sex_ratio", ratios)] if isinstance(x, Timeline)
    }

    def at(time: float) -> Model:
        her, him = (x if isinstance(x, Model) else x.at(time) for x in (women, men))
        ratio = ratios.at(time) if isinstance(ratios, Timeline) else ratios
        return _joined(her, him, ratio, f" from time {time:g}" if timed else "")

    last = max(timed, key=lambda name: timed[name][0], default="")
    times = sorted({time for own in timed.values() for time in own})
    if timed and times[0] < timed[last][0]:
        warn(
            f"{last} begins at time {timed[last][0]:g}, so the rates from {times[0]:g} to then are left out",
            DataWarning,
        )
    both: Rates = Timeline({time: at(time) for time in times if time >= timed[last][0]}) if timed else at(0.0)
    if notes := tuple(dict.fromkeys(women.notes + men.notes)):
        both.notes = notes
    return both


def _ratios(sex_ratio: float | Mapping[float, float]) -> float | Timeline[float]:
    def checked(name: str, given: object) -> float:
        ratio = finite_number(name, given)
        if ratio < 0:
            raise InputError(f"{name} is negative ({ratio:g}); give the sons born to each daughter, such as 1.05")
        if ratio >= ODD_RATIO:
            warn(f"{name} is {ratio:g} sons to each daughter; if that is to 100 daughters, divide it", DataWarning)
        return ratio

    if not isinstance(sex_ratio, Mapping) and not is_pandas(sex_ratio):
        return checked("sex_ratio", sex_ratio)
    by_time = {time: checked(f"sex_ratio[{time!r}]", ratio) for time, ratio in sex_ratio.items()}  # type: ignore[union-attr]
    if not by_time:
        raise InputError("sex_ratio is empty; give a number, or a dict such as {2020: 1.05}")
    return Timeline(by_time)


def _joined(women: Model, men: Model, ratio: float, when: str) -> Model:
    check_by_age("women", women)
    check_by_age("men", men)
    if men._covered.M.coef.any():
        raise InputError(
            f"men has fertility{when}, from age {men._covered.fertile_ages[0]:g}, but births follow the women alone; "
            "give the men mortality and transitions only, as in Model(mortality)"
        )
    if set(women.states) != set(men.states):
        raise InputError(
            f"women has the states {list(women.states)!r:.200}, and men has {list(men.states)!r:.200}; "
            "give both sexes the same states"
        )
    if men_among(women.states) is not None:
        raise InputError(f"women has the states {list(women.states)!r:.200}, which are of both sexes already")
    if women.max_age != men.max_age:
        raise InputError(
            f"women has max_age = {women.max_age:g}{when}, and men has {men.max_age:g}; "
            "end both mortality tables at one age, or give both an open last group"
        )
    n = women._covered.n
    hers, order = np.arange(n), np.array([women.states.index(state) for state in men.states] or [0])
    shares = [
        Share(women, 0.0, women.max_age, hers, [(hers, 1.0), (n + hers, ratio)]),
        Share(men, 0.0, men.max_age, n + order, []),
    ]
    names = tuple(f"{sex} {state}" for sex in SEXES for state in women.states) or SEXES
    return combined(shares, names, women.max_age)
