"""Rates, models and validation: every input form becomes the one internal form here."""
