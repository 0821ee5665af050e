"""A CEC function as a list of kernel calls, which one compiled function carries out for a whole batch.

The kernels work on rows of one matrix, which has a column for each point. They are called by their addresses, so only
those that a function uses are compiled.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numba
import numpy as np

from islands.support.addresses import address_of, call_at
from problems.cec._math import allocating_kernel, kernel
from problems.cec._transforms import clear, transpose_shifted

Array = np.ndarray
Kernel = Callable[..., None]
Rows = range  # of the matrix

_MATRIX = numba.float64[:, ::1]
_VECTOR = numba.float64[::1]
_MOST_OPERANDS = 4


class _Step(NamedTuple):
    """A call of a kernel. The second operand of a term is one row, to which it adds its values."""

    function: Kernel
    operands: tuple[Rows | Array, ...]
    is_term: bool


class Program:
    """A function under construction. It begins with the shifted points in `points`, and ends with its `values`."""

    def __init__(self, dim: int) -> None:
        self.points = range(dim)
        self.values = range(dim, dim + 1)
        self._steps: list[_Step] = []
        self._taken = self.values.stop
        self._height = self._taken
        self.transform(clear, self.values)

    def new_rows(self, count: int) -> Rows:
        self._taken += count
        self._height = max(self._height, self._taken)
        return range(self._taken - count, self._taken)

    @contextmanager
    def reusing_rows(self) -> Iterator[None]:
        """A block whose new rows are free again after it, so that they stay in the processor's cache."""
        taken = self._taken
        yield
        self._taken = taken

    def transform(self, function: Kernel, *operands: Rows | Array) -> None:
        """Append a kernel of one, three or four matrices. An array is a constant, and may be widened with zeros."""
        self._steps.append(_Step(function, operands, is_term=False))

    def add_term(self, function: Kernel, z: Rows, out: Rows, *more: Rows | Array) -> None:
        self._steps.append(_Step(function, (z, out, *more), is_term=True))

    def finished(self, shift: Array, bias: float) -> tuple[Callable[..., Array], tuple[Any, ...]]:
        """A function of an (n, D) batch, and its further arguments."""
        try:
            arguments = (shift, bias, self._height, *self._tables())
            _evaluate(np.zeros((1, len(shift))), *arguments)
        except Exception:  # Numba has changed what a call by address relies on
            return self._evaluate_in_python, (shift, bias)
        return _evaluate, arguments

    def _tables(self) -> tuple[Array, Array]:
        """The table of steps, and all constants in one matrix, which is as wide as a point.

        A step's first row has its kernel's address, its number of operands, and whether it is a term. Each further row
        says whether an operand is a constant, and where its rows start and stop.
        """
        table = np.zeros((len(self._steps), 1 + _MOST_OPERANDS, 3), np.intp)
        dim = len(self.points)
        constants = np.empty((0, dim))
        for step, (function, operands, is_term) in zip(table, self._steps, strict=True):
            kinds = tuple(_VECTOR if is_term and i == 1 else _MATRIX for i in range(len(operands)))
            step[0] = address_of(function, kinds, numba.none), len(operands), is_term
            for i, each in enumerate(operands, start=1):
                if isinstance(each, Rows):
                    step[i] = False, each.start, each.stop
                else:
                    step[i] = True, len(constants), len(constants) + len(each)
                    constants = np.vstack([constants, np.pad(each, ((0, 0), (0, dim - each.shape[1])))])
        return table, constants

    def _evaluate_in_python(self, x: Array, shift: Array, bias: float) -> Array:
        work = np.empty((self._height, _whole_vectors(len(x))))
        transpose_shifted(x, shift, work[: len(shift)])
        for function, operands, is_term in self._steps:
            arrays = [work[each.start : each.stop] if isinstance(each, Rows) else each for each in operands]
            if is_term:
                arrays[1] = arrays[1][0]
            function(*arrays)
        return work[len(shift), : len(x)] + bias


@kernel
def _whole_vectors(count: int) -> int:
    """The columns for so many points. With no scalar remainder, a value does not depend on its place in the batch."""
    return -(-count // 4) * 4


@allocating_kernel
def _evaluate(x: Array, shift: Array, bias: float, height: int, steps: Array, constants: Array) -> Array:
    work = np.empty((height, _whole_vectors(len(x))))
    _run(x, shift, steps, constants, work)
    values = np.empty(len(x))
    for m in range(len(x)):
        values[m] = work[len(shift), m] + bias
    return values


@kernel
def _run(x: Array, shift: Array, steps: Array, constants: Array, work: Array) -> None:
    transpose_shifted(x, shift, work[: len(shift)])
    sources = (work, constants)
    for i in range(len(steps)):
        step = steps[i]
        address = step[0, 0]
        count = step[0, 1]
        is_term = step[0, 2]
        a = sources[step[1, 0]][step[1, 1] : step[1, 2]]
        b = sources[step[2, 0]][step[2, 1] : step[2, 2]]
        c = sources[step[3, 0]][step[3, 1] : step[3, 2]]
        d = sources[step[4, 0]][step[4, 1] : step[4, 2]]
        if is_term and count == 2:
            call_at(address, None, (a, b[0]))
        elif is_term and count == 3:
            call_at(address, None, (a, b[0], c))
        elif is_term:
            call_at(address, None, (a, b[0], c, d))
        elif count == 1:
            call_at(address, None, (a,))
        elif count == 3:
            call_at(address, None, (a, b, c))
        else:
            call_at(address, None, (a, b, c, d))
