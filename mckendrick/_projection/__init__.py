"""The trajectory: births B(t) and the density p(t, a)."""

from .births import forcing
from .epoch import Chain, Constant, Epoch
from .momentum import momentum
from .project import project
from .renewal import Renewal, solve_renewal
from .result import Projection, elapsed
from .step import Moving
from .succession import Succession, TimelineEpoch
