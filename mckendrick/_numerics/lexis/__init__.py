"""Stepping a population through the Lexis diagram, under rates that vary with age and time."""

from .bands import FAINT, Grain, disturb
from .crossings import layers, next_kink
from .field import DEATH, MILD, Field, faintest, paces, sign_changes
from .legendre import WEIGHTS, at_nodes, transform
from .outputs import DEPTH, distances, evaluate, extrapolate, improve, pin, resolution
from .population import MOST_AGES, NONE, Kind, Passage, Population, followed_singly
from .sampling import MARGIN, SLIGHT, at_other_totals, first_surprise, fit_columns
