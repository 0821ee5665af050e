"""Notices when one point has given two values."""

from collections.abc import Iterable

import numpy as np

from islands.evaluation.evaluated import Evaluated

# Sums in another order differ by less than these.
_SAME_VALUE = 1e-6  # relative
_NEAR_ZERO = 1e-9  # absolute


def other_value(rows: np.ndarray, values: np.ndarray, row: np.ndarray, value: float) -> int:
    """The index of a row that is the same as `row` and has another finite value, or -1."""
    is_same = rows == row
    if np.count_nonzero(is_same) < row.size:  # the usual case, which is quicker to tell
        return -1
    for i in is_same.all(axis=1).nonzero()[0].tolist():
        if _SAME_VALUE * abs(value) + _NEAR_ZERO < abs(values.item(i) - value) < np.inf:
            return i
    return -1


def two_values_among(points: Iterable[Evaluated]) -> tuple[float, float] | None:
    first: dict[bytes, float] = {}
    for each in points:
        if each.row is not None and np.isfinite(each.value):
            value = first.setdefault(each.row.tobytes(), each.value)
            if abs(each.value - value) > _SAME_VALUE * abs(value) + _NEAR_ZERO:
                return value, each.value
    return None
