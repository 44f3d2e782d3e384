"""Rates, models and validation: every input form becomes the one internal form here."""

from .combined import CombinedRate, Share, mean_model
from .display import Tabular, group_columns, printable
from .dynamic import DynamicModel, Rates
from .environment import Environment, checked_variables
from .inflow import Inflow, inflows_by_period
from .initial import Density, extent, initial_density
from .labels import Labels, along, arranged, axis_labels, holds_labels, is_pandas, matched, named_points, read
from .layout import Layout, Part, by_state, check_generator, check_no_move, slots
from .mixing import Mixing
from .model import Model, checked_model, checked_transitions
from .schedule import LIFETIMES, Schedule, rounding_error, too_young
from .sexes import SEXES, counts_by_sex, men_among, two_sexes
from .singular import DensitySource, mended
from .snapshot import Snapshot, Standing
from .sources import ByState, Curve, FunctionSource, Position, Source, TableSource, source, split
from .states import NO_STATES, Chosen, States, checked_names
from .tables import SEX_RATIO, Counts, Steps, broadcast, checked_ages, checked_edges
from .timeline import Timeline, check_rates, checked_span, models_between
from .varying import WATCHES, Rate, Varying, reads
