"""The cost of fitting 111 ages by 75 years, against the SciPy calls that each fit needs.

Run: python benchmarks/forecasting.py
"""

import numpy as np
from scipy.linalg import svd
from scipy.optimize import least_squares
from scipy.special import expit
from timing import compare

from mckendrick.forecast import age_shift, lee_carter

AGES, YEARS = np.arange(111.0), np.arange(1950.0, 2025.0)


def surface() -> np.ndarray:
    """Human-like rates that shift and steepen, with 3% noise."""
    x, t = AGES[:, None] + 0.5, YEARS - YEARS[0]
    rates = expit((0.11 + 4e-4 * t) * (x - 97 - 0.12 * t)) + (1e-3 + 0.05 * np.exp(-x)) * np.exp(-0.03 * t)
    return rates * np.random.default_rng(0).lognormal(0, 0.03, rates.shape)


def main() -> None:
    rates, x = surface(), AGES[50:90] + 0.5
    centred = np.log(rates) - np.log(rates).mean(1, keepdims=True)

    def one_svd() -> None:
        svd(centred, full_matrices=False)

    def svd_and_curves() -> None:
        for m in rates[50:90].T:
            least_squares(lambda p, m: expit(p[0] * (x - p[1])) + p[2] - m, [0.12, 100.0, 0.0], args=(m,))
        one_svd()

    print(f"{'Fit':12}{'SciPy calls':28}{'SciPy':>13} {'mckendrick':>13} {'ratio':>8}")
    print(f"{'lee_carter':12}{'one SVD':28}{compare(one_svd, lambda: lee_carter(AGES, YEARS, rates))}")
    calls = "one SVD, 75 least_squares"
    print(f"{'age_shift':12}{calls:28}{compare(svd_and_curves, lambda: age_shift(AGES, YEARS, rates))}")


if __name__ == "__main__":
    main()
