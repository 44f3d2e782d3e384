"""Random numbers, from NumPy's generators."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np

from .._errors import InputError

Seed: TypeAlias = int | Sequence[int] | np.random.SeedSequence | np.random.Generator | None


def streams(seed: Seed) -> Callable[[int], np.random.Generator]:
    """Independent generators by number, so that it does not matter which thread draws from which, or when."""
    try:
        entropy = np.random.default_rng(seed).integers(2**32, size=4).tolist()
    except (TypeError, ValueError):
        raise InputError(f"seed is {seed!r:.80}; give a whole number, 0 or more, or a NumPy Generator") from None
    return lambda number: np.random.Generator(np.random.PCG64(np.random.SeedSequence(entropy, spawn_key=(number,))))
