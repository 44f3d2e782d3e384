"""What is built on dynamic models: equilibria and their stability."""

from .equilibrium import Equilibrium, equilibrium
