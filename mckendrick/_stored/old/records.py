"""Inert stand-ins for old private classes, and the one way that their attributes are read."""

from types import SimpleNamespace
from typing import Any, Self

from ..kinds import is_blank, state_parts


class Record:
    """Holds whatever a pickle gives it: attributes, or the items of a named tuple."""

    items: tuple[Any, ...]

    def __new__(cls, *items: Any) -> Self:
        record = super().__new__(cls)
        if items:
            record.items = items
        return record

    def __getitem__(self, index: int) -> Any:
        return self.items[index]


class Unfinished(Exception):
    """A part is still being loaded: it leads back to this object, by way of one of the user's."""


def whole(item: Any) -> Any:
    if is_blank(item):
        raise Unfinished
    return item


def namespace(state: Any) -> Any:
    entries, slots = state_parts(state)
    return SimpleNamespace(**entries, **slots)


def fields(record: Any) -> Any:
    """The attributes as they were stored, whatever today's class of that name would make of them."""
    return namespace(object.__getstate__(whole(record)))


def was(record: Any, name: str) -> bool:
    return type(record).__name__ == name and type(record).__module__.startswith("mckendrick.")


def pair(piecewise: Any) -> tuple[Any, Any]:
    curve = fields(piecewise)
    return curve.edges, curve.coef


def state_names(states: Any) -> Any:
    return fields(states).names
