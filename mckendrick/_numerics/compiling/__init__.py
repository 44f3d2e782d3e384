"""Compiling, vector registers, threads and progress."""

from . import cache
from .checks import first_outside, first_unsorted
from .jit import inlined, inner, kernel, leaf, small
from .lanes import BROAD, LANES, WIDE, broad_zeros, load, load_like, plus, store, zeros
from .progress import Progress, bar
from .rows import ROW, exp, filled, higher, largest, lower, put, row, summed
from .threads import cores, in_parallel
