"""What is built on dynamic models: equilibria and their stability, branches, invasion and periodic growth."""

from .branch import Branch, branch
from .equilibrium import Equilibrium, equilibrium
from .invasion import Invasion, invasion
from .periodic import Periodic, periodic
