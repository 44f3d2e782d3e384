"""The flag for how many digits a reader is shown."""

import argparse

from .._errors import InputError
from .._report import DIGITS

MOST_DIGITS = 17  # all that a float holds


def add_digits(parser: argparse.ArgumentParser) -> None:
    words = f"significant digits to show ({DIGITS}); JSON has them all"
    parser.add_argument("--digits", type=int, default=DIGITS, metavar="N", help=words)


def checked_digits(arguments: argparse.Namespace) -> int:
    digits: int = arguments.digits
    if not 1 <= digits <= MOST_DIGITS:
        raise InputError(f"--digits is {digits}; give a whole number from 1 to {MOST_DIGITS}")
    return digits
