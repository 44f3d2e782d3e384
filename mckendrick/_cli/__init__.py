"""The `mckendrick` command."""

import argparse
import gc
import importlib
import io
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from typing import Any

from .. import __version__
from .._errors import InputError, UndefinedError, diverting_warnings, interruptible
from . import commands, interrupt
from .output import remark, show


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
    remark(f"mckendrick: warning: {message}")


def _run(argv: Sequence[str] | None) -> int:
    printed = io.StringIO()  # the help or the version, since argparse ignores a failed write
    try:
        with redirect_stdout(printed):
            arguments = _parser().parse_args(argv)
    finally:
        if printed.getvalue():
            show(printed.getvalue().removesuffix("\n"))
    with diverting_warnings(_show_warning), interruptible():
        status: int = arguments.run(arguments)
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. Bad input or a failed write gives one message on standard error and the status 2."""
    # Where there is no standard error, `print` would put remarks among the data.
    with redirect_stderr(sys.stderr or io.StringIO()):
        try:
            return _run(argv)
        except BrokenPipeError:
            return 141
        except (InputError, UndefinedError, OSError) as error:
            remark(f"mckendrick: error: {error}")
            return 2
        except KeyboardInterrupt:
            return interrupt.STATUS


def script() -> int:
    """`main` for a process of its own."""
    # Numba makes millions of lasting objects, and searching them for garbage is a fifth of a short run.
    gc.freeze()
    gc.set_threshold(200_000, 50, 50)
    ctrl_c = interrupt.Interrupt()
    try:
        status = main()
    except BaseException:
        if ctrl_c.arrived:
            return interrupt.STATUS
        raise
    gc.freeze()
    return interrupt.STATUS if ctrl_c.arrived else status
