"""Pictures of convergence studies."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from .._errors import InputError, UndefinedError
from ._style import axes, line, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ..verify import Convergence

Studies: TypeAlias = "Convergence | Iterable[Convergence] | Mapping[str, Convergence]"

MARKERS = "os^Dv<>"
FLOOR = 1e-16  # where an error of exactly zero is drawn


def _labelled(studies: Any) -> list[tuple[str, "Convergence"]]:
    from ..verify import Convergence

    several = isinstance(studies, Iterable) and not isinstance(studies, str)
    listed = list(studies.values() if isinstance(studies, Mapping) else studies) if several else [studies]
    if not listed or not all(isinstance(study, Convergence) for study in listed):
        raise InputError(f"studies is {studies!r:.80}; give a result of verify.convergence, or a list or dict of them")
    if isinstance(studies, Mapping):
        return [(literal(name), study) for name, study in studies.items()]
    one_problem = len({study.problem for study in listed}) == 1
    return [(literal(x.solver if one_problem else f"{x.solver}, {x.problem}"), x) for x in listed]


def _draw(studies: Any, against: str, xlabel: str, ax: "Axes | None") -> "Axes":
    labelled = _labelled(studies)
    ax = axes(ax, xlabel, "Relative error")
    for k, (label, study) in enumerate(labelled):
        try:
            label = f"{label} (order {study.order:.2f})"
        except UndefinedError:
            label = f"{label} (no order)"
        kept = [i for i in np.argsort(study.steps) if study.errors[i] < np.inf]
        x, y = getattr(study, against)[kept], np.maximum(study.errors[kept], FLOOR)
        ax.plot(x, y, marker=MARKERS[k % len(MARKERS)], markersize=4, label=label, **line(ax, k))
    ax.set(xscale="log", yscale="log")
    ax.legend(frameon=False)
    return ax


def convergence(studies: "Studies", ax: "Axes | None" = None) -> "Axes":
    """Draw a scheme's error against its step.

    Parameters
    ----------
    studies
        A result of `verify.convergence`, a list of them, or a dict of them by label.
    ax
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import mckendrick as mk
    >>> study = mk.verify.convergence(mk.verify.schemes.trapezoidal, "smooth", [1 / 16, 1 / 32, 1 / 64])
    >>> ax = mk.plot.convergence(study)
    >>> ax.figure.savefig("convergence.png")
    """
    return _draw(studies, "steps", "Step", ax)


def work_precision(studies: "Studies", ax: "Axes | None" = None) -> "Axes":
    """Draw a scheme's error against its running time.

    Parameters
    ----------
    studies
        A result of `verify.convergence`, a list of them, or a dict of them by label.
    ax
        Where to draw; by default on a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> import mckendrick as mk
    >>> study = mk.verify.convergence(mk.verify.schemes.trapezoidal, "smooth", [1 / 16, 1 / 32, 1 / 64])
    >>> ax = mk.plot.work_precision(study)
    >>> ax.figure.savefig("work_precision.png")
    """
    return _draw(studies, "seconds", "Seconds", ax)
