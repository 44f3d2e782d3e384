"""`python -m mckendrick`."""

import sys

from ._cli import script

sys.exit(script())
