"""Operations on arrays for code that runs both in Python and compiled.

Python uses NumPy for them. Compiled code gets plain loops, since Numba's own are slow to compile and to run.
"""

from typing import Any

import numpy as np
from numba.extending import overload

from islands.support.kernels import greater, lesser

Array = np.ndarray


def taken(array: Array, indices: Array) -> Array:
    """Some elements of a vector, or some rows of a matrix, in a new array."""
    return array.take(indices, 0)


def joined(first: Array, second: Array) -> Array:
    """Two contiguous vectors or matrices, one after the other."""
    return np.concatenate((first, second))


def copy_into(target: Array, source: Array) -> None:
    """Overwrite the first rows or elements of a contiguous array with those of another."""
    target[: len(source)] = source


def copied(array: Array) -> Array:
    """A contiguous copy of an array of floats."""
    return array.copy()


def argmin(values: Array) -> int:
    """The place of the first lowest of some numbers, none of which is NaN."""
    return int(values.argmin())


def extremes(values: Array) -> tuple[float, float]:
    """The lowest and the highest of some numbers, none of which is NaN."""
    return values.min(), values.max()


def ranges_at_most(matrix: Array, limits: Array) -> bool:
    """Whether the numbers in each column differ by no more than its limit."""
    ends_are_near = (np.abs(matrix[-1] - matrix[0]) <= limits).all()  # this settles most cases, and sooner
    return bool(ends_are_near and (np.ptp(matrix, axis=0) <= limits).all())


def largest_size(values: Array) -> float:
    """The largest absolute value in a vector, or NaN if it has one."""
    return float(np.abs(values).max())


def column_sizes(matrix: Array) -> Array:
    """The same for each column of a matrix."""
    return np.abs(matrix).max(axis=0)


def appended(values: Array, value: float) -> Array:
    return np.concatenate((values, (value,)))


def outer(column: Array, row: Array) -> Array:
    return column[:, None] * row


def with_columns(x: Array, columns: Array, row: Array) -> Array:
    """Copies of a row, which have the rows of `x` in these columns."""
    out = row[None].repeat(len(x), 0)
    out[:, columns] = x
    return out


def places_at_most(values: Array, limits: Array) -> Array:
    """The places at which the values do not exceed their limits."""
    return (values <= limits).nonzero()[0]


def ascending(indices: Array, count: int) -> Array:
    """Distinct indices below `count`, in order."""
    return np.sort(indices)


def column_means(matrix: Array) -> Array:
    """The mean of the rows. Its bits are the same when compiled, unless there is only one column."""
    return matrix.mean(axis=0)


@overload(taken, strict=False)
def _compiled_taken(array: Any, indices: Any) -> Any:
    def elements(array: Array, indices: Array) -> Array:
        out = np.empty(len(indices), array.dtype)
        for i in range(len(indices)):
            out[i] = array[np.uintp(indices[i])]
        return out

    def rows(array: Array, indices: Array) -> Array:
        out = np.empty((len(indices), array.shape[1]))
        for i in range(len(indices)):
            row = np.uintp(indices[i])
            for j in range(array.shape[1]):
                out[i, j] = array[row, j]
        return out

    return elements if array.ndim == 1 else rows


@overload(joined, strict=False)
def _compiled_joined(first: Any, second: Any) -> Any:
    def compiled(first: Array, second: Array) -> Array:
        out = np.empty((len(first) + len(second),) + first.shape[1:])  # noqa: RUF005
        copy_into(out, first)
        copy_into(out[len(first) :], second)
        return out

    return compiled


@overload(copy_into, strict=False)
def _compiled_copy_into(target: Any, source: Any) -> Any:
    def compiled(target: Array, source: Array) -> None:
        for i in range(source.size):
            target.flat[i] = source.flat[i]

    return compiled


@overload(copied, strict=False)
def _compiled_copied(array: Any) -> Any:
    def compiled(array: Array) -> Array:
        out = np.empty(array.shape)
        copy_into(out, array)
        return out

    return compiled


@overload(argmin, strict=False)
def _compiled_argmin(values: Any) -> Any:
    def compiled(values: Array) -> int:
        place = 0
        lowest = values[0]
        for i in range(len(values)):
            if values[i] < lowest:
                place = i
                lowest = values[i]
        return place

    return compiled


@overload(extremes, strict=False)
def _compiled_extremes(values: Any) -> Any:
    def compiled(values: Array) -> tuple[float, float]:
        lowest = highest = values[0]
        for i in range(len(values)):
            lowest = lesser(lowest, values[i])
            highest = greater(highest, values[i])
        return lowest, highest

    return compiled


@overload(ranges_at_most, strict=False)
def _compiled_ranges_at_most(matrix: Any, limits: Any) -> Any:
    def compiled(matrix: Array, limits: Array) -> bool:
        for j in range(len(limits)):
            low, high = extremes(matrix[:, j])
            if not high - low <= limits[j]:
                return False
        return True

    return compiled


@overload(largest_size, strict=False)
def _compiled_largest_size(values: Any) -> Any:
    def compiled(values: Array) -> float:
        largest = 0.0
        for i in range(len(values)):
            largest = greater(largest, abs(values[i])) if values[i] == values[i] else np.nan
        return largest

    return compiled


@overload(column_sizes, strict=False)
def _compiled_column_sizes(matrix: Any) -> Any:
    def compiled(matrix: Array) -> Array:
        out = np.empty(matrix.shape[1])
        for j in range(len(out)):
            out[j] = largest_size(matrix[:, j])
        return out

    return compiled


@overload(appended, strict=False)
def _compiled_appended(values: Any, value: Any) -> Any:
    def compiled(values: Array, value: float) -> Array:
        out = np.empty(len(values) + 1)
        copy_into(out, values)
        out[len(values)] = value
        return out

    return compiled


@overload(outer, strict=False)
def _compiled_outer(column: Any, row: Any) -> Any:
    def compiled(column: Array, row: Array) -> Array:
        out = np.empty((len(column), len(row)))
        for i in range(len(column)):
            for j in range(len(row)):
                out[i, j] = column[i] * row[j]
        return out

    return compiled


@overload(with_columns, strict=False)
def _compiled_with_columns(x: Any, columns: Any, row: Any) -> Any:
    def compiled(x: Array, columns: Array, row: Array) -> Array:
        out = np.empty((len(x), len(row)))
        for i in range(len(x)):
            for j in range(len(row)):
                out[i, j] = row[j]
            for j in range(len(columns)):
                out[i, columns[j]] = x[i, j]
        return out

    return compiled


@overload(places_at_most, strict=False)
def _compiled_places_at_most(values: Any, limits: Any) -> Any:
    def compiled(values: Array, limits: Array) -> Array:
        out = np.empty(len(values), np.intp)
        found = 0
        for i in range(len(values)):
            out[found] = i
            found += values[i] <= limits[i]  # branch-free, for speed
        return out[:found]

    return compiled


@overload(ascending, strict=False)
def _compiled_ascending(indices: Any, count: Any) -> Any:
    def compiled(indices: Array, count: int) -> Array:
        out = np.empty(count, np.intp)
        for i in range(count):
            out[i] = 0
        for i in range(len(indices)):
            out[indices[i]] = 1
        found = 0
        for i in range(count):  # each mark is read before it is overwritten, and no branch depends on it
            is_marked = out[i]
            out[found] = i
            found += is_marked
        return out[:found]

    return compiled


@overload(column_means, strict=False)
def _compiled_column_means(matrix: Any) -> Any:
    def compiled(matrix: Array) -> Array:
        out = np.zeros(matrix.shape[1])
        for i in range(len(matrix)):
            for j in range(len(out)):
                out[j] += matrix[i, j]
        for j in range(len(out)):
            out[j] /= len(matrix)
        return out

    return compiled
