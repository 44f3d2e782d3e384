"""Moments, probabilities and growth in a random environment."""

import numpy as np

from .._numerics import Array
from ..chance import Growth, Moments, Probabilities, Probability
from .kinds import Data, register, register_plain


def _save_probability(result: Probability) -> Data:
    return {"value": float(result), "error": result.error}


def _load_probability(_: Probability, value: float, error: float) -> Probability:
    return Probability._of(value, error)


def _save_probabilities(result: Probabilities) -> Data:
    return {"values": np.asarray(result), "error": result.error, "times": result._times, "labels": result._labels}


def _load_probabilities(_: None, values: Array, error: float, times: Array, labels: Data) -> Probabilities:
    return Probabilities._of(values, error=error, _times=times, _labels=labels)


register("chance.Probability", Probability, _save_probability, _load_probability, "error")
register("chance.Probabilities", Probabilities, _save_probabilities, _load_probabilities, "error _times _labels")
register_plain("chance.Moments", Moments, "mean variance error labels")
register_plain("chance.Growth", Growth, "value standard_error steps")
