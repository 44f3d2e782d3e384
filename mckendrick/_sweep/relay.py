"""Warnings on their way from a worker process, where nobody would see them, to the caller of a sweep."""

import pickle
import re
import sys
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from types import FrameType
from typing import Any, NamedTuple

from .._errors import diverting_warnings


class Warned(NamedTuple):
    """A warning as plain data, so that it can never keep its item's result from travelling."""

    text: str
    classes: tuple[str, ...]  # the full names of its class and of that class's bases
    state: bytes  # its arguments and attributes, pickled; empty if they cannot be
    filename: str
    lineno: int
    module: str


Keep = Callable[[Warned], None]

_KEEP: ContextVar[Keep] = ContextVar("keep")


def _home_name(module: str) -> str:
    """A spawned process knows the caller's script by another name."""
    return "__main__" if module == "__mp_main__" else module


def _full_name(category: type) -> str:
    name = category.__qualname__.rpartition("<locals>.")[2]  # Dask drops the enclosing function's name
    return f"{_home_name(category.__module__)}.{name}"


def _module_of(filename: str) -> str:
    """The module that a warning points at, which filters may name and `showwarning` is not told."""
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename != filename:
        frame = frame.f_back
    return filename if frame is None else _home_name(str(frame.f_globals.get("__name__")))


class _Listener:
    """Takes over a worker's warnings while any chunk runs. Its threads share one set of filters."""

    def __init__(self) -> None:
        self.lock, self.undo, self.chunks = threading.Lock(), ExitStack(), 0
        self.show = warnings.showwarning
        self.only: Keep | None = None  # a chunk on the main thread has the process to itself

    def hear(self, message: Any, category: type[Warning], filename: str, lineno: int, *more: Any) -> None:
        keep = _KEEP.get(self.only)
        if keep is None:
            self.show(message, category, filename, lineno, *more)
            return
        try:
            state = pickle.dumps((message.args, vars(message)))
        except Exception:
            state = b""
        classes = tuple(map(_full_name, category.__mro__))
        keep(Warned(str(message), classes, state, filename, lineno, _module_of(filename)))

    @contextmanager
    def listening(self, keep: Keep) -> Iterator[None]:
        with self.lock:
            if not self.chunks:
                self.show = self.undo.enter_context(diverting_warnings(self.hear, every=True))
            self.chunks += 1
            self.only = keep if threading.current_thread() is threading.main_thread() else None
        token = _KEEP.set(keep)
        try:
            yield
        finally:
            _KEEP.reset(token)
            with self.lock:
                self.chunks, self.only = self.chunks - 1, None
                if not self.chunks:
                    self.undo.close()


_LISTENER = _Listener()


def listening(keep: Keep) -> AbstractContextManager[None]:
    """On a worker, give every warning to `keep`, whatever the filters there."""
    return _LISTENER.listening(keep)


def _family(base: type[Warning]) -> Iterator[type[Warning]]:
    yield base
    for category in base.__subclasses__():
        yield from _family(category)


def _standing(category: type[Warning]) -> tuple[bool, bool]:
    """Dask leaves copies of a class behind. The original is the one in its module, or in a function."""
    names = getattr(sys.modules.get(category.__module__), "__dict__", {})  # a module's `__getattr__` may warn
    in_module = names.get(category.__name__) is category
    return in_module, category.__qualname__ != category.__name__


def warning_classes() -> dict[str, type[Warning]]:
    """This process's warning classes by their full names, including those that pickle cannot find."""
    return {_full_name(category): category for category in sorted(_family(Warning), key=_standing)}


def _rebuilt(warned: Warned, labelled: str, classes: dict[str, type[Warning]]) -> Warning:
    """The warning in its own class, or else in the nearest base that can show its text.

    No constructor is called, since it may take anything.
    """
    try:
        arguments, attributes = pickle.loads(warned.state)
    except Exception:
        arguments, attributes = (warned.text,), {}
    for category in (classes[name] for name in warned.classes if name in classes):
        for args in ((labelled,), arguments):  # a class with its own `__str__` may need its own arguments
            with suppress(Exception):
                message = category.__new__(category)
                message.args = args
                vars(message).update(attributes)
                if str(message) in (labelled, warned.text):
                    return message
    return Warning(labelled)


def _matches(pattern: re.Pattern[str] | str | None, text: str) -> bool:
    if isinstance(pattern, str):
        return pattern == text
    return pattern is None or pattern.match(text) is not None


def _action(message: Warning, warned: Warned) -> str:
    """What the caller's filters say. One for the start of the text must hold although the index now comes first."""
    for action, text, category, module, lineno in warnings.filters:
        in_place = _matches(module, warned.module) and lineno in (0, warned.lineno)
        in_words = _matches(text, warned.text) or _matches(text, str(message))
        if in_place and in_words and isinstance(message, category):
            return action
    return "default"


def repeat(index: int, heard: Counter[Warned], classes: dict[str, type[Warning]]) -> None:
    """Issue one item's warnings in the calling process. They are raised if its filters say so."""
    shown: dict[Any, Any] = {}  # not the module's registry, which would hide them in a second sweep
    for warned, count in heard.items():
        message = _rebuilt(warned, f"item {index}: {warned.text}", classes)
        action = _action(message, warned)
        if action == "error":
            raise message
        if action != "ignore":
            for _ in range(count):
                warnings.warn_explicit(message, type(message), warned.filename, warned.lineno, warned.module, shown)
