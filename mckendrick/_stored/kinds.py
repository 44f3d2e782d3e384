"""The register of kinds, and the steps between an object and its pickle."""

import copyreg
from collections.abc import Callable
from functools import cache, cached_property
from importlib import import_module
from pickle import UnpicklingError
from typing import Any, NamedTuple

import numpy as np

from . import restore

Data = dict[str, Any]

# The files that register kinds, by the public package that a kind's name starts with. Each loads when first needed.
_FILES = {
    "": ("dynamics", "errors", "models", "projections", "stable"),
    "chance": ("chance",),
    "discrete": ("discrete",),
    "examples": ("models",),
    "forecast": ("forecast",),
    "io": ("io",),
    "verify": ("verify",),
}
_CONTENTS = "_stored_contents"


class Kind(NamedTuple):
    """One stored form. `register` describes the fields."""

    name: str
    cls: Any
    save: Callable[[Any], Data]
    load: Callable[..., Any]
    attributes: frozenset[str]
    upgrades: tuple[Callable[[Data], Data], ...]

    @property
    def version(self) -> int:
        return 1 + len(self.upgrades)

    def restored(self, version: int, data: Data, item: Any = None) -> Any:
        if version > self.version:
            raise UnpicklingError(
                f"this {self.name} was stored by a later mckendrick, as version {version} of its form, and this one "
                f"reads up to version {self.version}; upgrade mckendrick"
            )
        for upgrade in self.upgrades[version - 1 :]:
            data = upgrade(data)
        if item is None and not issubclass(self.cls, np.ndarray):
            item = self.cls.__new__(self.cls)
        other = self.load(item, **data)
        return item if other is None else other


_BY_NAME: dict[str, Kind] = {}
_BY_CLASS: dict[type, Kind] = {}


def register(
    name: str,
    cls: type,
    save: Callable[[Any], Data],
    load: Callable[..., Any],
    attributes: str = "",
    upgrades: tuple[Callable[[Data], Data], ...] = (),
) -> None:
    """Give a `Storable` class its stored form.

    Parameters
    ----------
    name
        The public name, without "mckendrick.". Pickles hold it, so it never changes.
    save
        Turns an object into a dict of builtins, arrays, public objects and the user's own functions.
    load
        `load(item, **data)` fills a blank object, or returns another to take its place. It must neither warn nor
        call a user's function, which may be a method of something that is still being loaded.
    attributes
        The object's own attributes, apart from cached properties. Any others are the user's, and are kept as they are.
    upgrades
        The first turns data of version 1 into version 2, and so on. Add one whenever a released form changes.
    """
    cached = [key for base in cls.__mro__ for key, value in vars(base).items() if isinstance(value, cached_property)]
    _BY_NAME[name] = _BY_CLASS[cls] = Kind(name, cls, save, load, frozenset([*attributes.split(), *cached]), upgrades)


def register_plain(name: str, cls: type, keys: str) -> None:
    """For a class whose attributes are plain data already. Each is one of the `keys`, with an underscore before it."""
    attributes = {key: "_" + key for key in keys.split()}

    def save(item: Any) -> Data:
        return {key: getattr(item, attribute) for key, attribute in attributes.items()}

    def load(item: Any, **data: Any) -> None:
        for key, attribute in attributes.items():
            setattr(item, attribute, data[key])

    register(name, cls, save, load, " ".join(attributes.values()))


def computed(item: Any, **attributes: str) -> Data:
    """Those of these cached properties that have been computed, by key."""
    return {key: vars(item)[attribute] for key, attribute in attributes.items() if attribute in vars(item)}


def set_computed(item: Any, known: Data, **attributes: str) -> None:
    vars(item).update({attribute: known[key] for key, attribute in attributes.items() if key in known})


def _load_files(package: str) -> None:
    for file in _FILES.get(package, ()):
        import_module(f".{file}", __package__)


def named(name: str) -> Kind:
    if name not in _BY_NAME:
        _load_files(name.rpartition(".")[0])
    if name not in _BY_NAME:
        raise UnpicklingError(f"this {name} was stored by a later mckendrick, and is unknown here; upgrade mckendrick")
    return _BY_NAME[name]


def _is_ours(cls: type) -> bool:
    return cls.__module__.startswith("mckendrick.")


@cache
def kind_of(cls: type) -> Kind:
    for base in filter(_is_ours, cls.__mro__):
        package = base.__module__.split(".")[1]
        _load_files("" if package.startswith("_") else package)
        if base in _BY_CLASS:
            return _BY_CLASS[base]
    raise TypeError(f"cannot pickle {cls.__name__}: it has no stored form")


class Call:
    """Pickles as a call of `restore` with these arguments."""

    def __init__(self, *arguments: Any) -> None:
        self._arguments = arguments

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, self._arguments


def state_parts(state: Any) -> tuple[Data, Data]:
    """The dict and the slots of a state in Python's own form. Both are empty for a state of any other form."""
    parts = state if isinstance(state, tuple) and len(state) == 2 else (state, None)
    if all(part is None or isinstance(part, dict) for part in parts):
        return parts[0] or {}, parts[1] or {}
    return {}, {}


def without(state: Any, attributes: frozenset[str], first: Data | None = None) -> Any:
    """The state without these attributes, and starting with the entries `first`. None if nothing is left."""
    entries, slots = ({k: v for k, v in part.items() if k not in attributes} for part in state_parts(state))
    if first:
        entries.pop(_CONTENTS, None)  # a subclass's own `__setstate__` may have kept it
        entries = first | entries
    return (entries, slots) if slots else entries or None


def reduced(item: Any) -> tuple[Any, ...]:
    cls: Any = type(item)
    kind, state = kind_of(cls), item.__getstate__()
    if _is_ours(cls) or isinstance(item, np.ndarray):
        return restore, (kind.name, kind.version, kind.save(item)), without(state, kind.attributes)
    # A subclass's rates may be its own methods, so the object must exist before its data are read.
    # A subclass whose `__getstate__` gives none of our attributes rebuilds them by itself.
    if cls.__getstate__ is object.__getstate__ or any(kind.attributes & part.keys() for part in state_parts(state)):
        state = without(state, kind.attributes, {_CONTENTS: Call(kind.name, kind.version, kind.save(item), item)})
    return copyreg.__newobj__, (cls,), state  # type: ignore[attr-defined]


def is_blank(item: Any) -> bool:
    return object.__getstate__(item) is None


def set_attributes(item: Any, state: Any) -> None:
    entries, slots = state_parts(state)
    for name, value in entries.items():
        if name != _CONTENTS:
            vars(item)[name] = value
    for name, value in slots.items():
        setattr(item, name, value)


def set_state(item: Any, state: Any) -> None:
    """`restore` fills an object before its state is set, so one that is still blank is from an old pickle."""
    if is_blank(item) and not isinstance(item, BaseException):
        import_module(".old", __package__).convert(item, state)
    else:
        set_attributes(item, state)


def copied(item: Any) -> Any:
    cls: Any = type(item)
    twin = cls.__new__(cls, *item.args) if isinstance(item, BaseException) else cls.__new__(cls)
    set_attributes(twin, object.__getstate__(item))
    return twin
