"""Small populations to start from. Each function returns `(model, initial)`."""

from .populations import japan, medfly, urban_rural

__all__ = ["japan", "medfly", "urban_rural"]
