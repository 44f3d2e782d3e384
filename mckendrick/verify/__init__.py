"""A bench for discrete models and numerical schemes: exact solutions, convergence studies, and matrices on trial."""

from .._storable import answer_old_names
from ._catalogue import problems
from ._compare import Comparison, compare
from ._convergence import Convergence, convergence
from ._problem import Problem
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
