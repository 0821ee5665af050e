"""A map of all space onto the box, so that a bound is a smooth minimum like any other, and no step leaves the box.

Space is mirrored at the bounds, with the corner rounded by a parabola. Elsewhere the map is linear: one that is curved
throughout, such as sin², bends straight valleys, and a descent then needs many times as long.
"""

import numpy as np

from islands.support.kernels import kernel

_MARGIN = 0.01  # of the box, at each bound. A narrower one is more of a kink.


@kernel
def fold(points: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
    """Turn positions, one a row, into their points in the box."""
    for i in range(points.shape[0]):
        for j in range(points.shape[1]):
            nearest = np.rint(points[i, j])
            depth = abs(points[i, j] - nearest)
            inside = depth * depth / (2 * _MARGIN) if depth < _MARGIN else depth - _MARGIN / 2
            inside /= 1 - _MARGIN
            is_upper = np.rint(nearest / 2) != nearest / 2
            points[i, j] = lower[j] + (1 - inside if is_upper else inside) * (upper[j] - lower[j])


def unfolded(unit: np.ndarray) -> np.ndarray:
    """The position between 0 and 1 that folds onto this point."""
    inside = np.maximum(np.minimum(unit, 1 - unit), 0) * (1 - _MARGIN)
    depth = np.where(inside < _MARGIN / 2, np.sqrt(2 * _MARGIN * inside), inside + _MARGIN / 2)
    return np.where(unit > 0.5, 1 - depth, depth)
