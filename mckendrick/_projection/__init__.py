"""The trajectory: births B(t) and the density p(t, a)."""

from .flows import Flows
from .history import History, Step
from .linear import LinearSolution
from .momentum import momentum
from .periods import Period
from .project import project
from .renewal import Renewal, solve_renewal
from .response import response
from .result import Projection, elapsed
