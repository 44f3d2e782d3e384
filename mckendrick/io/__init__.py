"""Reading models, rates and populations from files as they are published."""

from ._demography.choices import span
from ._demography.fertility import fertility, read_fertility
from ._demography.matrix import read_matrix
from ._demography.migration import Options, migration, read_migration, shape_of_ages
from ._demography.model_table import model_table, read_model
from ._demography.mortality import mortality, read_mortality
from ._demography.population import population, read_population
from ._demography.pulses import pulses
from ._demography.surface import read_surface
from ._demography.timeline import changing_rates, dated_tables, read_timeline
from ._demography.wpp import FILES, name_of, period_of, read_wpp
from ._demography.years import years_of
from ._graduation import _Graduated, graduate
from ._request import Request
from ._tables.cells import listing
from ._tables.words import sex_of

__all__ = [
    "graduate",
    "read_fertility",
    "read_matrix",
    "read_migration",
    "read_model",
    "read_mortality",
    "read_population",
    "read_surface",
    "read_timeline",
    "read_wpp",
]


def __dir__() -> list[str]:
    """The other names here are for the rest of the package."""
    return __all__
