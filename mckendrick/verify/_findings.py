"""The usual mistakes in a Leslie matrix, each named only when correcting it explains the gap.

Growth rates cannot tell these apart: forgetting the newborn's survival moves Japan's by less than a
sound five-year matrix misses it by. So the matrix's net maternity, class by class, is set against
that of each sound way to discretize the model, and its distance is that to the nearest.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._errors import InputError, UndefinedError
from .._model import Model
from .._numerics import Array
from .._stable import person_years, stable
from ..discrete import Blocks, Entries, blocks_of, discretized, in_order, intensities, misplaced

SOUND = 1e-5  # a distance that leaves nothing to explain
EXPLAINED = 0.25  # of the distance: the most that a correction may leave
NEAR = 0.2  # the distance within which the corrected matrix must end
BOTH_SEXES = (2.0, 2.08)  # births per daughter
MATCHED_STATES = 6  # up to which the matched matrix is quick enough to be one of the sound ones
LOST = 1e-7  # of the stable population: too few to need an open class

TRANSPOSED = "The matrix is transposed: entry [i, j] must be from class j to class i, with fertility in the first row."
BY_STATE = "The rows are ordered by state and then by age; the index must be age class × states + state."


class Mistake(NamedTuple):
    kind: str  # two mistakes of one kind exclude each other
    words: str
    corrected: Callable[[Blocks], Blocks]


def as_leslie(A: Entries, n: int) -> tuple[Entries | None, list[str]]:
    """The matrix in Leslie form, and what it took to get it there; None if its classes are not ages."""
    index = np.arange(A.size)
    by_age = index % (A.size // n) * n + index // (A.size // n)
    reordered = in_order(A.size, by_age[A.rows], by_age[A.columns], A.values)
    for matrix, findings in ((A, []), (reordered, [BY_STATE])):
        if misplaced(matrix, n) is None:
            return matrix, findings
        if misplaced(matrix.transposed(), n) is None:
            return matrix.transposed(), [*findings, TRANSPOSED]
    return None, []


def _sound(model: Model, step: float, classes: int, newborn: Array) -> Iterator[Blocks]:
    """The library's four matrices, and the other first rows of the textbooks."""
    point = discretized(model, step, "point", classes)[0]
    following = np.concatenate([point.fertility[1:], point.fertility[-1:] * point.survival[-1].any()])
    yield point
    yield Blocks(following @ point.survival, point.survival)  # counted just after breeding
    with suppress(InputError, UndefinedError):  # a method may not exist at this step
        for method in ("averaged", "rogers"):
            blocks = discretized(model, step, method, classes)[0]
            yield blocks
            yield Blocks(newborn @ point.fertility, blocks.survival)  # births at the class's own rate
    if len(newborn) <= MATCHED_STATES:
        with suppress(InputError, UndefinedError):
            yield discretized(model, step, "matched", classes)[0]


def _mistakes(model: Model, step: float, newborn: Array) -> list[Mistake]:
    from scipy.linalg import expm

    def times(factor: Array) -> Callable[[Blocks], Blocks]:
        return lambda x: x._replace(fertility=factor @ x.fertility)

    def moved(shift: int) -> Callable[[Blocks], Blocks]:
        return lambda x: x._replace(fertility=np.pad(x.fertility, [(1, 1), (0, 0), (0, 0)])[1 + shift :][: len(x[0])])

    def longer(x: Blocks) -> Blocks:
        return x._replace(survival=np.array([expm(step * intensities(s)) * s.any(0) for s in x.survival]))

    n, off = len(newborn), "Fertility is one class off: the first row belongs one class {}."
    infancy = "Newborn survival is left out: the first row must count only those alive at the next census ({:.4g})."
    first_step = model._schedule.survival(np.array([step]))[0]
    found = [
        Mistake(
            "sexes",
            "The first row counts births of both sexes; divide it by about 2.05 for daughters.",
            times(np.eye(n)),
        ),
        Mistake("shift", off.format("younger"), moved(1)),
        Mistake("shift", off.format("older"), moved(-1)),
        *(Mistake("newborn", infancy.format(x.sum(0).mean()), times(x)) for x in (newborn, first_step)),
    ]
    if step != 1:
        words = f"rates are not multiplied by the step: they are for 1 unit of time, and the step is {step:g}."
        found += [
            Mistake("births", f"Fertility {words}", times(step * np.eye(n))),
            Mistake("deaths", f"Death {words}", longer),
        ]
    if n > 1:
        words = "The blocks are transposed: within each, entry [i, j] must be from state j to state i."
        found.append(Mistake("blocks", words, lambda x: Blocks(x.fertility.mT, x.survival.mT)))
    return found


def _distance(found: Array, sound: Array, sexes: bool) -> float:
    """The misses of each class and of the whole, relative to the whole."""
    if sexes:
        found = found / np.clip(found.sum() / sound.sum(), *BOTH_SEXES)
    miss = np.abs(found - sound).sum() + abs(found.sum() - sound.sum())
    return float(miss / max(found.sum(), sound.sum()))


def _explanation(blocks: Blocks, sound: list[Blocks], mistakes: list[Mistake], multiplier: float) -> list[str]:
    """The fewest corrections that bring the matrix near a sound one."""

    def maternity(x: Blocks) -> Array:
        return x.fertility @ x.cohort(np.eye(x.survival.shape[1]), multiplier)

    def distance(chosen: tuple[Mistake, ...]) -> float:
        corrected[chosen] = chosen[-1].corrected(corrected[chosen[:-1]]) if chosen else blocks
        found, sexes = maternity(corrected[chosen]), any(x.kind == "sexes" for x in chosen)
        return min(_distance(found, x, sexes) for x in targets)

    corrected: dict[tuple[Mistake, ...], Blocks] = {}
    targets, named = [x for x in map(maternity, sound) if x.any()], []
    left = distance(()) if targets else 0.0
    for count in (1, 2, 3):
        if not left > SOUND:
            break
        tried = {x: distance(x) for x in combinations(mistakes, count) if len({y.kind for y in x}) == count}
        best = min(tried, key=tried.__getitem__)
        if tried[best] < min(EXPLAINED * left, NEAR):
            left, named = tried[best], [x.words for x in best]
            # At a step of 1/2, say, two different mistakes both double the first row.
            rivals = [
                y.words for x in tried if tried[x] <= left + 1e-9 for y in x if y.kind not in {z.kind for z in best}
            ]
            named += [f"Or else: {words}" for words in dict.fromkeys(rivals)]
    return named


def counts_before_breeding(blocks: Blocks, model: Model, step: float) -> bool:
    """Whether the survivals are plainly those from the age of one step on, so that nobody younger is counted."""
    classes = len(blocks.survival)
    if classes < 3 or not blocks.fertility.any():
        return False
    point, gaps = discretized(model, step, "point", classes + 1)[0].survival, []
    others = [point[:-2]]
    with suppress(InputError, UndefinedError):
        others.append(discretized(model, step, "averaged", classes + 1)[0].survival[:-2])
    for survival in point[1:-1], *others:
        gaps.append(float(np.abs(blocks.survival[:-1] - survival).sum()))
    return gaps[0] + SOUND < EXPLAINED * min(gaps[1:])


def _open_class(model: Model, blocks: Blocks, sound: Blocks, step: float, first: int) -> list[str]:
    classes = first + len(blocks.survival)
    if blocks.survival[-1].any() or not sound.survival[-1].any():
        return []
    try:
        lost = float(np.sum(stable(model).counts([classes * step, np.inf])))
    except UndefinedError:
        lost = math.inf
    # Rogers' tables keep nobody in the last class, but let enough enter it to stand for all older ages.
    entering, ones = sound.survival[-2].sum(), np.ones(sound.survival.shape[1])
    gathered = Blocks(*(x[-2:] for x in sound)).cohort(ones)[-1].sum()
    if lost < LOST or blocks.survival[-2].sum() > (entering + gathered) / 2:
        return []
    share = f"{100 * lost:.2g}% of the stable population is older" if lost < math.inf else "the model has older people"
    return [f"The open class is missing: nobody in the matrix outlives age {classes * step:g}, but {share}."]


def _mean_class(blocks: Blocks) -> float:
    births = (blocks.fertility @ blocks.cohort(np.eye(blocks.survival.shape[1]))).sum((1, 2))
    return float(births @ np.arange(1, len(births) + 1) / births.sum()) if births.any() else 0.0


def _other_step(model: Model, blocks: Blocks, sound: list[Blocks], step: float) -> list[str]:
    """A matrix for another step has its mothers in quite other classes than the model, or any sound matrix."""
    mean = _mean_class(blocks)
    with suppress(UndefinedError):
        age = stable(model).cohort_generation_time
        if mean and all(abs(mean - x) > max(2, 0.4 * max(mean, x)) for x in [age / step, *map(_mean_class, sound)]):
            return [
                f"The step may be wrong: at {step:g}, the matrix's mothers have a mean age of {mean * step:.3g} "
                f"and the model's {age:.3g}. A step of about {age / mean:.2g} would fit."
            ]
    return []


def findings(A: Entries, model: Model, step: float, first: int) -> list[str]:
    """What is wrong with the rates of a matrix in Leslie form, whose first class starts at the age of `first` steps."""
    blocks, rate = blocks_of(A, model._schedule.n), stable(model).growth_rate
    classes = len(blocks.survival)
    if classes < 2:
        return []
    newborn = person_years(model._schedule, 0.0, step) / step
    sound = list(_sound(model, step, classes, newborn))
    named = _open_class(model, blocks, sound[0], step, first)
    if named:
        blocks.survival[-1] = sound[0].survival[-1]
    multiplier = math.exp(min(max(rate, 0.0) * step, 100.0))
    explained = _explanation(blocks, sound, _mistakes(model, step, newborn), multiplier)
    return named + explained if explained else _other_step(model, blocks, sound, step) or named
