"""What `mckendrick report` finds, and how it is shown."""

from .findings import DIGITS, Findings, examine, examine_pulses, strict_json
from .text import summary, table
from .words import PULSE_ASSUMPTIONS, assumptions, number
