"""One function for each picture. Each takes `ax=None` and returns the axes; matplotlib loads on first use."""

from ._ages import net_maternity, sensitivity, survival
from ._branch import branch
from ._convergence import convergence, work_precision
from ._fan import fan
from ._pyramid import pyramid
from ._roots import roots
from ._style import SIZE, axes, colours, legend, line, literal, plain_numbers
from ._time import lexis, surface, trajectory

__all__ = [
    "branch",
    "convergence",
    "fan",
    "lexis",
    "net_maternity",
    "pyramid",
    "roots",
    "sensitivity",
    "surface",
    "survival",
    "trajectory",
    "work_precision",
]


def __dir__() -> list[str]:
    """The other names here are for the rest of the package."""
    return __all__
