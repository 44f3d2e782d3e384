"""A step's outputs as series in time: how well they are resolved, and the search for totals that reproduce themselves.

series[output, term] ends with the mean size of what was integrated.
"""

import numpy as np

from ..arrays import EPS, Array
from ..compiling import kernel
from .legendre import value
from .sampling import tail_of

DEPTH = 8  # earlier iterates that Anderson's acceleration mixes


@kernel
def resolution(series: Array, jitter: float, scales: Array) -> tuple[float, float, float]:
    """Fill `scales` with each output's own size. Returns the error, that with a term fewer, and the part that lasts.

    The moments are right even where the series is not, so little of its error is passed on, unless it hides a kink.
    """
    terms, error, fewer, lasting = series.shape[1] - 1, 0.0, 0.0, 0.0
    for o in range(len(series)):
        first = last = top = 0.0
        for j in range(terms):
            first, last, top = first + (-series[o, j] if j % 2 else series[o, j]), last + series[o, j], top + abs(series[o, j])
        if not top < np.inf:
            return np.inf, np.inf, np.inf
        scales[o] = max(min(abs(first), abs(last)), top / 30, 1e-4 * series[o, terms], 1e-290)
        noise = jitter * (abs(series[o, 1]) + abs(series[o, 2])) + 10 * terms * EPS * series[o, terms]
        tail, ratio = tail_of(series, o, terms)
        error, lasting = max(error, (tail - noise) / scales[o]), max(lasting, 0.01 * ratio**4 * (tail - noise) / scales[o])
        fewer = max(fewer, (tail_of(series, o, terms - 1)[0] - noise) / scales[o])
    return error, fewer, lasting


@kernel
def evaluate(series: Array, shares: Array) -> Array:
    """The outputs [time, output] at these shares of the step. What is made of nothing negative stays so."""
    out = np.empty((len(shares), len(series)))
    for o in range(len(series)):
        for q in range(len(shares)):
            found = value(series[:, :-1], o, shares[q])
            out[q, o] = max(found, 0.0) if series[o, 0] >= 0.999 * series[o, -1] else found
    return out


@kernel
def distance(one: Array, other: Array, scales: Array, first: int) -> float:
    """The largest relative gap between two sets of outputs, from the one numbered `first` on."""
    worst = 0.0
    for o in range(first, len(one)):
        gap = 0.0
        for j in range(one.shape[1] - 1):
            gap += abs(one[o, j] - other[o, j])
        worst = max(worst, gap / scales[o])
    return worst


@kernel
def pin(series: Array, before: Array, after: Array, scales: Array, jitter: float) -> float:
    """Make the totals of the states meet their known values at both ends, and return how far off they were."""
    n, worst = len(before), 0.0
    for i in range(n):
        first, last = before[i] - value(series[:, :-1], n + i, 0.0), after[i] - value(series[:, :-1], n + i, 1.0)
        worst = max(worst, (max(abs(first), abs(last)) - 30 * jitter * abs(series[n + i, 1])) / scales[n + i] - 1000 * EPS)
        series[n + i, 0] += (last + first) / 2
        series[n + i, 1] += (last - first) / 2
    return worst


@kernel
def extrapolate(series: Array, polynomials: Array, times: Array, out: Array) -> None:
    """Guess out[node, total] at `times`, in shares of the last step, from its series. Logarithms suit what is positive."""
    terms, nodes = series.shape[1] - 1, polynomials.shape[1]
    own, at_nodes = np.empty((1, terms)), np.empty(nodes)
    for k in range(len(series)):
        positive = True
        for q in range(nodes):
            at_nodes[q] = 0.0
            for j in range(terms):
                at_nodes[q] += series[k, j] * polynomials[j, q]
            positive = positive and at_nodes[q] > 0.01 * series[k, 0] > 0
        for q in range(nodes if positive else 0):
            at_nodes[q] = np.log(at_nodes[q] / series[k, 0])
        for j in range(terms):
            own[0, j] = 0.0
            for q in range(nodes):
                own[0, j] += at_nodes[q] * polynomials[j, q] * polynomials[-1, q] * (2 * j + 1)
        # Extrapolation magnifies the high terms, so stop where they would start to grow.
        kept, smallest, growth = 1, np.inf, 4 * times[-1] - 2
        for j in range(1, terms - 1):
            size = max(abs(own[0, j]), abs(own[0, j + 1]) * growth, 1e-15) * growth**j / np.sqrt(j)
            if size < smallest:
                kept, smallest = j, size
        shift = value(own, 0, 1.0) - value(own[:, :kept], 0, 1.0)
        for q in range(len(times)):
            guess = value(own[:, :kept], 0, times[q]) + shift
            guess = series[k, 0] * np.exp(min(max(guess, -8.0), 8.0)) if positive else guess
            out[q, k] = max(guess, 0.0) if series[k, 0] >= 0.999 * series[k, -1] else guess


@kernel
def improve(series: Array, polynomials: Array, scales: Array, totals: Array, past: Array, count: int) -> float:
    """Replace totals[node, total] by a better guess, given the `series` that they led to. Returns their distance from it.

    This is Anderson's acceleration. past[0] keeps the images and past[1] the residuals, of `count` iterates so far.
    """
    (nodes, size), now, change = totals.shape, count % (DEPTH + 1), 0.0
    for q in range(nodes):
        for k in range(size):
            image = 0.0
            for j in range(series.shape[1] - 1):
                image += series[k, j] * polynomials[j, q]
            past[0, now, q * size + k], past[1, now, q * size + k] = image, image - totals[q, k]
            change, totals[q, k] = max(change, abs(image - totals[q, k]) / scales[k]), image
    depth, length, flat = min(count, DEPTH), nodes * size, totals.reshape(-1)
    images, residuals = np.empty((depth, length)), np.empty((depth + 1, length))
    for e in range(length):
        residuals[depth, e] = past[1, now, e] / scales[e % size]
        for d in range(depth):
            newer, older = (count - d) % (DEPTH + 1), (count - d - 1) % (DEPTH + 1)
            images[d, e] = past[0, newer, e] - past[0, older, e]
            residuals[d, e] = (past[1, newer, e] - past[1, older, e]) / scales[e % size]
    for d in range(depth):  # least squares by Gram and Schmidt, from the newest on
        square = 0.0
        for e in range(length):
            square += residuals[d, e] ** 2
        if not 1e-28 < square < 1e4 or square < 1e-8 * change**2:
            continue
        for later in range(d + 1, depth + 1):
            share = 0.0
            for e in range(length):
                share += residuals[d, e] * residuals[later, e] / square
            for e in range(length):
                residuals[later, e] -= share * residuals[d, e]
                if later < depth:
                    images[later, e] -= share * images[d, e]
                else:
                    flat[e] -= share * images[d, e]
    for k in range(size):  # a total of nothing negative stays so
        for q in range(nodes if series[k, 0] >= 0.999 * series[k, -1] else 0):
            totals[q, k] = max(totals[q, k], 0.0)
    return change
