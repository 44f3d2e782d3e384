"""`graduate`: a smooth rate that keeps each age group's published figure."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import DataWarning, InputError, warn
from .._model import Curve, Steps, source
from .._numerics import Array
from .._numerics.curves import Spline, graduated
from .._storable import Storable, answer_old_names

KINDS = ("mortality", "survival", "fertility", "mean")


def graduate(steps: Steps, kind: str = "mortality") -> Curve:
    """A smooth, non-negative rate with the same figure as a table in every age group.

    Parameters
    ----------
    steps
        The table. Groups with a rate of zero stay zero, and each state is graduated on its own.
    kind
        Which figure is kept. For `"mortality"`, deaths over person-years in the life table. For `"survival"`, the
        probability of surviving the group, which suits rates made from q or l. For `"fertility"` or `"mean"`, the mean.

    Returns
    -------
    Curve
        A rate that carries its own breaks and ends.

    Examples
    --------
    >>> import mckendrick as mk
    >>> smooth = mk.io.graduate(mk.Steps([0, 10, 20], [0.01, 0.03]), kind="survival")
    >>> round(mk.survival(mk.Model(smooth))(10), 9)
    0.904837418
    """
    if not isinstance(steps, Steps):
        raise InputError(f"steps is {steps!r:.80}; give a mckendrick.Steps")
    if kind not in KINDS:
        raise InputError(f"kind is {kind!r}; give one of {', '.join(KINDS)}")
    rate = source("steps", steps)
    rate.prepare(np.inf, np.empty(0))
    if (labels := rate.labels) is not None:
        warn(f"a Curve has no labels, so a model reads its states by position: {list(labels)!r:.200}", DataWarning)
    columns = steps.values.reshape(len(steps.values), -1).T
    splines, constant = zip(*(graduated(steps.edges, np.array(column), kind) for column in columns), strict=True)
    if ages := ", ".join(f"{age:g}" for age in np.unique(np.concatenate(constant))):
        warn(
            f"graduate: the table is too rough to smooth in the groups from age {ages}, which stay constant",
            DataWarning,
        )
    edges = np.unique(np.concatenate([steps.edges, *(spline.edges for spline in splines)]))
    return Curve(edges, _Graduated(splines, steps.values.shape[1:], kind))


@dataclass(frozen=True, eq=False, repr=False)
class _Graduated(Storable):
    splines: tuple[Spline, ...]
    shape: tuple[int, ...]
    kind: str

    def __call__(self, a: Any) -> Array:
        ages = np.asarray(a, float)
        return np.stack([spline(ages) for spline in self.splines], -1).reshape(ages.shape + self.shape)

    def __repr__(self) -> str:
        return f"<graduated {self.kind}>"


answer_old_names(__name__)
