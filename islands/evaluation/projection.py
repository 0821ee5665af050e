"""Moves rows to the nearest ones that meet linear constraints, by ascent on one multiplier at a time (Hildreth).

Only real variables move, and they stay within their bounds. A row that cannot be mended is left as near as it got.
"""

from collections.abc import Sequence

import numpy as np

from islands.model.constraints import Constraint
from islands.support.kernels import clip, greater, kernel, lesser

Array = np.ndarray

_MOST_SWEEPS = 300
_MOST_STEPS = 40  # over all constraints, and along one multiplier
_ROUNDING = 2e-15  # of the sum of a constraint's terms. An inequality is met with a few times that to spare.


class Projection:
    """The rows of some linear constraints, as one system."""

    def __init__(self, constraints: Sequence[Constraint]) -> None:
        matrices = [each.matrix for each in constraints if each.matrix is not None]
        limits = [
            np.broadcast_arrays(c.lower, c.upper, m[:, 0])[:2] for c, m in zip(constraints, matrices, strict=True)
        ]
        matrix = np.vstack(matrices)
        (lower, upper) = np.hstack(limits)
        is_equality = lower == upper
        if is_equality.sum() > 1:  # the ascent is slow where they are nearly parallel, so make them orthogonal
            lengths = np.maximum(np.linalg.norm(matrix[is_equality], axis=1), 1e-300)
            left, sizes, right = np.linalg.svd(matrix[is_equality] / lengths[:, None], full_matrices=False)
            kept = sizes > 1e-12 * sizes[0]
            goals = (lower[is_equality] / lengths).dot(left[:, kept]) / sizes[kept]
            matrix = np.vstack([matrix[~is_equality], right[kept]])
            lower = np.append(lower[~is_equality], goals)
            upper = np.append(upper[~is_equality], goals)
        self._matrix = np.ascontiguousarray(matrix)
        self._lower = lower
        self._upper = upper

    def mended(self, rows: Array, scales: Array, low: Array, high: Array) -> Array:
        """Distance is measured in `scales`, which have the shape of the rows. One that is 0 holds its variable."""
        mended = rows.copy()
        weights = (scales / scales.max()) ** 2
        multipliers = np.empty(len(self._matrix))
        _project(mended, weights, low, high, self._matrix, self._lower, self._upper, multipliers)
        return np.clip(mended, low, high)


@kernel
def _project(
    rows: Array, weights: Array, low: Array, high: Array, matrix: Array, lower: Array, upper: Array, multipliers: Array
) -> None:
    """The rows are left unclipped. A multiplier is positive at an upper limit, and negative at a lower one."""
    for i in range(len(rows)):
        for k in range(len(matrix)):
            multipliers[k] = 0.0
        for _ in range(_MOST_SWEEPS):
            has_moved = False
            for k in range(len(matrix)):
                before = multipliers[k]
                multipliers[k] = _ascend(rows[i], weights[i], low, high, matrix[k], lower[k], upper[k], before)
                has_moved |= multipliers[k] != before
            if not has_moved:
                break


@kernel
def _ascend(
    row: Array, weights: Array, low: Array, high: Array, normal: Array, lower: float, upper: float, multiplier: float
) -> float:
    """Move the row along one constraint's normal until that is met, by Newton steps within a bracket."""
    least = -np.inf
    most = np.inf
    for _ in range(_MOST_STEPS):
        total = size = slope = 0.0
        for j in range(row.size):
            term = normal[j] * clip(row[j], low[j], high[j])
            total = total + term
            size = size + abs(term)
            slope += weights[j] * normal[j] ** 2 * (low[j] < row[j] < high[j])
        spare = lesser(3 * _ROUNDING * size, (upper - lower) / 2)
        if multiplier == 0 and lower + spare / 2 <= total <= upper - spare / 2:
            break
        is_at_upper = multiplier > 0 or (multiplier == 0 and total > upper - spare / 2)
        error = total - (upper - spare if is_at_upper else lower + spare)
        if abs(error) <= _ROUNDING * size:
            break
        least, most = (multiplier, most) if error > 0 else (least, multiplier)
        change = error / slope if slope else np.inf * error
        if not slope:  # every variable is on a bound, so go as far as it takes to free the first
            for j in range(row.size):
                pull = weights[j] * normal[j]
                if (pull * error > 0 and row[j] >= high[j]) or (pull * error < 0 and row[j] <= low[j]):
                    needed = (row[j] - clip(row[j], low[j], high[j])) / pull + error / (pull * normal[j]) / row.size
                    change = needed if abs(needed) < abs(change) else change
        wanted = multiplier + change
        wanted = greater(wanted, 0.0) if is_at_upper else lesser(wanted, 0.0)
        wanted = wanted if least < wanted < most else (least + most) / 2
        if not abs(wanted) < np.inf or wanted == multiplier:
            break
        for j in range(row.size):
            row[j] -= (wanted - multiplier) * weights[j] * normal[j]
        multiplier = wanted
    return multiplier
