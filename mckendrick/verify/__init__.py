"""A bench for discrete models and numerical schemes: exact solutions, convergence studies, and matrices on trial."""

from .._storable import answer_old_names
from ._catalogue import Catalogue
from ._compare import Comparison, compare
from ._convergence import Convergence, convergence
from ._findings import as_leslie
from ._problem import Problem
from ._problems import problems
from ._pulses import against_schedule
from ._runs import RunCheck, check_runs
from ._schemes import schemes

__all__ = [
    "Comparison",
    "Convergence",
    "Problem",
    "RunCheck",
    "check_runs",
    "compare",
    "convergence",
    "problems",
    "schemes",
]

answer_old_names(__name__)


def __dir__() -> list[str]:
    """The other names here are for the rest of the package."""
    return __all__
