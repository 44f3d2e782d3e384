"""Carrying a cohort through age: solutions of Y' = Q(a) Y."""

from .adjoint import Discounted
from .between_ages import Flow
from .products import products, weighted_products
from .tabulation import Weights, fill_table, identity, table_size, tabulate
from .transport import NODES, Cells, Matrix, Transport
from .within_cell import (
    FAINTEST,
    UNDERFLOW,
    constant_terms,
    cross,
    finish,
    localise,
    taylor,
    workspace,
    workspace_by_entry,
)
