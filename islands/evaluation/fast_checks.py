"""Compiled checks of a batch, which tell whether it can take the fast path."""

import numpy as np

from islands.support.kernels import kernel, lesser

Array = np.ndarray

UNUSUAL = -np.inf  # in the place of a batch's lowest fitness


@kernel
def all_inside(points: Array, lower: Array, upper: Array) -> bool:
    inside = 0
    for i in range(points.shape[0]):
        for j in range(points.shape[1]):
            # A sum has no branch, so the loop is vectorised.
            inside += (points[i, j] >= lower[j]) & (points[i, j] <= upper[j])
    return inside == points.size


@kernel
def lowest_if_usual(fitness: Array, values: Array, sign: float, rows: Array, best: Array, value: float) -> float:
    """Fill in the fitness, and return the lowest.

    It is `UNUSUAL` instead if a value is missing or not finite, or if the `best` row has not given its `value` again.
    """
    if values.size != fitness.size:
        return UNUSUAL
    lowest = np.inf
    for i in range(values.size):
        j = 0
        while values[i] != value and j < best.size and rows[i, j] == best[j]:
            j += 1
        fitness[i] = sign * values[i]
        lowest = lesser(lowest, fitness[i] if j < best.size and abs(values[i]) < np.inf else UNUSUAL)
    return lowest
