"""Quick looks at a batch, which tell whether it needs a closer one."""

import numpy as np

from islands.support.kernels import kernel, lesser

Array = np.ndarray

ODD = -np.inf  # in the place of a batch's lowest fitness


@kernel
def all_inside(points: Array, lower: Array, upper: Array) -> bool:
    inside = 0
    for i in range(points.shape[0]):
        for j in range(points.shape[1]):
            inside += (points[i, j] >= lower[j]) & (points[i, j] <= upper[j])
    return inside == points.size


@kernel
def lowest_unless_odd(fitness: Array, values: Array, sign: float, rows: Array, best: Array, value: float) -> float:
    """Fill in the fitness, and return the lowest.

    It is `ODD` instead if a value is missing or not finite, or if the `best` row has not given its `value` again.
    """
    if values.size != fitness.size:
        return ODD
    lowest = np.inf
    for i in range(values.size):
        j = 0
        while values[i] != value and j < best.size and rows[i, j] == best[j]:
            j += 1
        fitness[i] = sign * values[i]
        lowest = lesser(lowest, fitness[i] if j < best.size and abs(values[i]) < np.inf else ODD)
    return lowest
