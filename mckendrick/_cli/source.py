"""The model that a command works on: an example's name, or a model table."""

import argparse
import os
from typing import Any, NamedTuple

from .. import examples
from .._errors import InputError
from .._model.model import Model

EXAMPLES = {"japan": examples.japan, "urban_rural": examples.urban_rural, "medfly": examples.medfly}


class Loaded(NamedTuple):
    title: str
    model: Model
    initial: Any
    notes: tuple[str, ...] = ()  # every assumption made in reading, in plain sentences


def add_source(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", help=f"a model table, or an example: {', '.join(EXAMPLES)}")


def load(arguments: argparse.Namespace) -> Loaded:
    name = arguments.source
    example = EXAMPLES.get(name.replace("-", "_").lower())
    if example is not None and not os.path.isfile(name):
        return Loaded(f"{name} (example)", *example())
    if not os.path.exists(name):
        raise InputError(f"{name} is neither a file nor an example; the examples are {', '.join(EXAMPLES)}")
    from ..io import read_model

    return Loaded(name, *read_model(name))
