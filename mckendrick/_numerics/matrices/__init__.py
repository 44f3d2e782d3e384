"""Small dense matrices, and Perron roots."""

from . import cycles, perron
from .dense import convolve, copy, eliminate, multiply, norm
from .eigenvalues import Blocks, all_eigenvalues, eigenvalues_near
from .exponential import Exponential, inverse_over, times
from .perron import TIE, Mode, irreducible_root, radius, reachable, separation
