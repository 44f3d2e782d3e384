"""The trajectory: births B(t) and the density p(t, a)."""

from .columns import Columns, is_signed, reach_of
from .flows import Flows
from .history import History, Step
from .linear import LinearSolution
from .momentum import momentum
from .periods import Period
from .project import project
from .renewal import Renewal, solve_renewal
from .result import Projection, elapsed
from .stepping import Problem, solve_by_steps
