"""Kernels that move points before, and mix values after, the basic functions. Arrays are (variables, members)."""

import math

import numpy as np

from problems.cec._math import exp, kernel, log, sin

Array = np.ndarray


@kernel
def transpose_shifted(x: Array, shift: Array, y: Array) -> None:
    """y = (x - shift) transposed. Spare columns of y repeat the last point."""
    last = x.shape[0] - 1
    for m in range(0, y.shape[1], 4):
        a = x[min(m, last)]
        b = x[min(m + 1, last)]
        c = x[min(m + 2, last)]
        d = x[min(m + 3, last)]
        for i in range(y.shape[0]):
            block = y[i, m:]
            # Reading all four before writing any lets the compiler write them as one vector.
            first = a[i] - shift[i]
            second = b[i] - shift[i]
            third = c[i] - shift[i]
            fourth = d[i] - shift[i]
            block[0] = first
            block[1] = second
            block[2] = third
            block[3] = fourth


@kernel
def clear(z: Array) -> None:
    for i in range(z.shape[0]):
        for m in range(z.shape[1]):
            z[i, m] = 0.0


@kernel
def scale_rows(y: Array, z: Array, factors: Array) -> None:
    for i in range(y.shape[0]):
        factor = factors[0, i]
        for m in range(y.shape[1]):
            z[i, m] = factor * y[i, m]


@kernel
def add_one(z: Array) -> None:
    for i in range(z.shape[0]):
        for m in range(z.shape[1]):
            z[i, m] += 1


@kernel
def shift_and_measure(x: Array, distance: Array, y: Array, shift: Array) -> None:
    """y = x - shift, whose squared length is added to `distance`."""
    for i in range(x.shape[0]):
        offset = shift[0, i]
        for m in range(x.shape[1]):
            difference = x[i, m] - offset
            y[i, m] = difference
            distance[m] += difference * difference


@kernel
def weigh(part: Array, sums: Array, constants: Array) -> None:
    """Add one part of a composition to the sums of the weights, of the weighted values and of the plain values.

    The two rows of `part` are its values and the squared distances from its optimum.
    """
    decay = constants[0, 0]
    factor = constants[1, 0]
    bias = constants[2, 0]
    values = part[0]
    closeness = part[1]
    for m in range(values.size):
        distance = closeness[m]
        closeness[m] = 1e99 if distance == 0 else exp(distance * decay) / math.sqrt(distance)
    weights = sums[0]
    weighted = sums[1]
    plain = sums[2]
    for m in range(values.size):
        value = factor * values[m] + bias
        weights[m] += closeness[m]
        weighted[m] += closeness[m] * value
        plain[m] += value


@kernel
def weighted_mean(sums: Array, out: Array, parts: Array) -> None:
    """Add the weighted mean of so many parts, or their plain mean where all weights are 0."""
    count = parts[0, 0]
    for m in range(out.size):
        plain = sums[2, m] / count
        weighted = sums[1, m] / sums[0, m]
        out[m] += plain if sums[0, m] == 0 else weighted


@kernel
def oscillate(z: Array) -> None:
    """CEC 2013's osz, in place. The organisers' code changes only the first and the last variable."""
    for row in (z[0], z[z.shape[0] - 1]):
        for m in range(row.size):
            h = log(abs(row[m]))
            first = 10.0 if row[m] > 0 else 5.5
            second = 7.9 if row[m] > 0 else 3.1
            wobble = exp(0.049 * (sin(first * h) + sin(second * h)))
            row[m] = 0.0 if row[m] == 0 else row[m] * wobble


@kernel
def skew(z: Array, out: Array, stale: Array, beta: Array) -> None:
    """CEC 2013's asy. Where z is not positive, the organisers' code leaves an earlier, `stale` value."""
    n, members = z.shape
    for i in range(n):
        slope = beta[0, 0] * i / (n - 1)
        for m in range(members):
            out[i, m] = slope * math.sqrt(abs(z[i, m])) * log(abs(z[i, m]))
        for m in range(members):
            raised = z[i, m] * exp(out[i, m])
            kept = stale[i, m]
            out[i, m] = kept if z[i, m] <= 0 else raised


@kernel
def round_to_halves(z: Array) -> None:
    for i in range(z.shape[0]):
        for m in range(z.shape[1]):
            z[i, m] = 0.5 * np.floor(2 * z[i, m] + 0.5) if abs(z[i, m]) > 0.5 else z[i, m]
