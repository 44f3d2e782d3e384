"""`sweep`: one function over many items, on threads, processes or a cluster."""

from .call import sweep
from .schedule import SweepError

__all__ = ["SweepError", "sweep"]
