"""The `mckendrick` command."""

import argparse
import gc
import importlib
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from .. import __version__
from .._errors import InputError, UndefinedError
from . import commands
from .notice import compile_notice


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mckendrick", description="Solve age-structured population models in continuous time."
    )
    parser.add_argument("--version", action="version", version=f"mckendrick {__version__}")
    choices = parser.add_subparsers(required=True, metavar="COMMAND")
    for _, name, _ in pkgutil.iter_modules(commands.__path__):
        module = importlib.import_module(f"{commands.__name__}.{name}")
        command = choices.add_parser(name, help=module.__doc__, description=module.__doc__)
        command.set_defaults(run=module.run)
        module.add_arguments(command)
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"mckendrick: warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Bad input gives one message on standard error and the status 2."""
    arguments = _parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # a state's name may not fit the terminal's encoding
    try:
        with warnings.catch_warnings(), compile_notice():
            warnings.showwarning = _show_warning
            status: int = arguments.run(arguments)
        sys.stdout.flush()
    except (InputError, UndefinedError) as error:
        print(f"mckendrick: error: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        return 130
    return status


def script() -> int:
    """`main` for a process of its own."""
    # Numba makes millions of lasting objects, and searching them for garbage is a fifth of a short run.
    gc.freeze()
    gc.set_threshold(200_000, 50, 50)
    status = main()
    gc.freeze()
    return status
