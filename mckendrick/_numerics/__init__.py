"""Arrays in, arrays out, no demography. Each folder is one subject."""

from .arrays import EPS, Array, Indices, Mask, Values, floats, read_only
