"""What is public is what the manual describes, and the other way round."""

import argparse
import inspect
import pkgutil
import re
from functools import reduce
from pathlib import Path

import numpy as np
import pytest

import mckendrick as mk
from mckendrick._cli import _parser

ROOT = Path(__file__).parent.parent
PAGES = {path.name: path.read_text("utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
# The pages that describe each part.
MANUAL = {
    "": ["interface.md", "model.md", "changing.md", "coupled.md", "reproduction.md", "parallel.md", "nations.md"],
    "chance": ["chance.md"],
    "discrete": ["matrices.md", "nations.md"],
    "examples": ["interface.md"],
    "forecast": ["forecasts.md"],
    "io": ["files.md", "smoothing.md", "nations.md"],
    "laws": ["smoothing.md"],
    "plot": ["reports.md"],
    "verify": ["verification.md"],
}


def code_words(pages):
    """Every name that these pages set as code."""
    code = re.findall(r"^```.*?^```|`[^`]+`", "\n".join(PAGES[page] for page in pages), re.S | re.M)
    return set(re.findall(r"\w+", " ".join(code)))


def arguments(function):
    return [name for name in inspect.signature(function).parameters if name != "self"]


def public_names(item):
    """The members and the arguments that a user of this class or function meets."""
    if inspect.isfunction(item):
        return arguments(item)
    if not inspect.isclass(item):
        return []
    inherited = {*dir(np.ndarray if issubclass(item, np.ndarray) else object), *dir(BaseException), *dir(dict)}
    inherited |= set(dir(float)) if issubclass(item, float) else set()
    members = [name for name in dir(item) if not name.startswith("_") and name not in inherited]
    methods = [getattr(item, name) for name in members if inspect.isroutine(getattr(item, name))]
    return members + [name for method in methods if callable(method) for name in arguments(method)]


def test_the_only_public_modules_are_the_subpackages():
    modules = [name for _, name, _ in pkgutil.walk_packages(mk.__path__, "mckendrick.") if "._" not in name]
    assert modules == [f"mckendrick.{name}" for name in MANUAL if name]
    assert set(MANUAL) - {""} <= set(mk.__all__)


def test_the_interface_page_lists_every_top_level_name():
    assert set(mk.__all__) <= code_words(["interface.md"])


@pytest.mark.parametrize("part", MANUAL)
def test_every_public_name_member_and_argument_is_in_the_manual(part):
    module, described = getattr(mk, part) if part else mk, code_words(MANUAL[part])
    missing = [name for name in module.__all__ if name not in described]
    for name in module.__all__:
        missing += [f"{name}: {word}" for word in public_names(getattr(module, name)) if word not in described]
    assert missing == []


def test_every_name_in_the_manual_is_public():
    for path in set(re.findall(r"\bmk\.((?:[a-z]+\.)?\w+)", "\n".join(PAGES.values()))):
        *parents, name = path.split(".")
        assert name in reduce(getattr, parents, mk).__all__, path


def test_the_manual_has_exactly_the_flags_of_the_command():
    (commands,) = (x.choices for x in _parser()._actions if isinstance(x, argparse._SubParsersAction))
    parsers = [_parser(), *commands.values()]
    flags = {
        flag
        for x in parsers
        for action in x._actions
        if action.help != argparse.SUPPRESS
        for flag in action.option_strings
        if flag != "-h"
    }
    assert set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", "\n".join(PAGES.values()))) == flags
