"""Reading models and rates from files."""

from .model_table import read_model

__all__ = ["read_model"]
