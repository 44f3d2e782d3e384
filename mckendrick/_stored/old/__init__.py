"""Pickles of the release 0.1.0 (commit 4be6789), which named private classes and held their attributes.

Nothing imports this package until such a pickle is opened. It turns each object into version 1 of its stored form, and
knows nothing of today's classes, so it needs no edit when they change.

A private class that still has its old name is the one that `pickle` finds. That does no harm, since it is only given
the old attributes and none of its methods is called. But it must be able to hold them: a class that changes its
`__slots__`, or a named tuple that changes its length, must change its name too.
"""

from .convert import convert
from .names import had_module, lookup

__all__ = ["convert", "had_module", "lookup"]
