"""Renewal equations and their roots."""

from . import laplace, lattice, matrix_tables, scalar_tables, volterra
from .kinks import Kinks
from .laplace import Tail
from .spacing import least_gap, narrowest, paces, placement, spacing
from .transforms import Points, Transform
from .volterra import SHORT, own_error
from .zeros import CLUSTER, Line, Zeros, steps
