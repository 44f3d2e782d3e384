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
def resolution(series: Array, jitter: float, scales: Array, lasting: Array) -> tuple[float, float]:
    """Fill `scales` with each output's own size, and `lasting` with what it passes on of its error.

    Returns the largest error, and that with a term fewer. The moments are right even where the series is not,
    so little of its error is passed on, unless it hides a kink.
    """
    terms, error, fewer = series.shape[1] - 1, 0.0, 0.0
    for o in range(len(series)):
        first = last = top = 0.0
        for j in range(terms):
            first, last, top = (
                first + (-series[o, j] if j % 2 else series[o, j]),
                last + series[o, j],
                top + abs(series[o, j]),
            )
        if not top < np.inf:
            return np.inf, np.inf
        scales[o] = max(min(abs(first), abs(last)), top / 30, 1e-4 * series[o, terms], 1e-290)
        noise = jitter * (abs(series[o, 1]) + abs(series[o, 2])) + 10 * terms * EPS * series[o, terms]
        tail, ratio = tail_of(series, o, terms)
        error, lasting[o] = max(error, (tail - noise) / scales[o]), 0.01 * ratio**4 * max(tail - noise, 0.0) / scales[o]
        fewer = max(fewer, (tail_of(series, o, terms - 1)[0] - noise) / scales[o])
    return error, fewer


@kernel
def evaluate(series: Array, shares: Array, least: Array) -> Array:
    """The outputs [time, output] at these shares of the step, none below its `least`."""
    out = np.empty((len(shares), len(series)))
    for o in range(len(series)):
        for q in range(len(shares)):
            out[q, o] = max(value(series, o, shares[q]), least[o])
    return out


@kernel
def distances(one: Array, other: Array, scales: Array, out: Array) -> float:
    """Fill `out` with the relative gaps between two sets of outputs, and return the largest."""
    worst = 0.0
    for o in range(len(one)):
        out[o] = 0.0
        for j in range(one.shape[1] - 1):
            out[o] += abs(one[o, j] - other[o, j]) / scales[o]
        worst = max(worst, out[o])
    return worst


@kernel
def pin(series: Array, before: Array, after: Array, scales: Array, jitter: float) -> float:
    """Make the totals of the states meet their known values at both ends, and return how far off they were."""
    n, worst = len(before), 0.0
    for i in range(n):
        first, last = before[i] - value(series[:, :-1], n + i, 0.0), after[i] - value(series[:, :-1], n + i, 1.0)
        worst = max(
            worst, (max(abs(first), abs(last)) - 30 * jitter * abs(series[n + i, 1])) / scales[n + i] - 1000 * EPS
        )
        series[n + i, 0] += (last + first) / 2
        series[n + i, 1] += (last - first) / 2
    return worst


@kernel
def extrapolate(series: Array, polynomials: Array, times: Array, least: Array, out: Array) -> None:
    """Guess out[node, total] at `times`, in shares of the last step. Logarithms suit what is positive."""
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
            out[q, k] = max(guess, least[k])


@kernel
def improve(
    series: Array, polynomials: Array, scales: Array, least: Array, totals: Array, past: Array, count: int, first: bool
) -> float:
    """Replace totals[node, total] by a better guess, given the `series` that they led to. Returns their error.

    This is Anderson's acceleration. past[0] keeps the images and past[1] the residuals: the last ones, and before
    them a ring with `count` differences, to which this call adds one unless it is the `first` of its step.
    """
    (nodes, size), change, flat = totals.shape, 0.0, totals.reshape(-1)
    for e in range(len(flat)):
        image = 0.0
        for j in range(series.shape[1] - 1):
            image += series[e % size, j] * polynomials[j, e // size]
        for kind, found in enumerate((image, image - flat[e])):
            if not first:
                past[kind, count % DEPTH, e] = found - past[kind, DEPTH, e]
            past[kind, DEPTH, e] = found
        change, flat[e] = max(change, abs(image - flat[e]) / scales[e % size]), image
    count += not first
    depth, length = min(count, DEPTH), nodes * size
    images, residuals = np.empty((depth, length)), np.empty((depth + 1, length))
    for e in range(length):
        residuals[depth, e] = past[1, DEPTH, e] / scales[e % size]
        for d in range(depth):
            images[d, e], residuals[d, e] = (
                past[0, (count - 1 - d) % DEPTH, e],
                past[1, (count - 1 - d) % DEPTH, e] / scales[e % size],
            )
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
    for e in range(length):
        flat[e] = max(flat[e], least[e % size])
    return change
