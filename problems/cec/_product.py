"""The matrix product of the rotations.

A general BLAS spends much of so small a product on packing its operands. The kernel here sums each element in the order
of its terms, as BLAS does on most processors. It is used only where it gives NumPy's very bits.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from islands.support.python_calls import dot_into, link
from problems.cec._math import kernel

Array = np.ndarray

_LANES = 4  # of a vector
_ROWS = 5  # of a block. With two vectors in each, its sums and operands fill the registers of AVX2.
_TRIED_WIDTHS = (4, 8, 12, 28, 100)  # BLAS has other code for the remainders of its own blocks


@functools.cache
def product_for(dim: int) -> Callable[[Array, Array, Array], None]:
    """The kernel that sets z = matrix y, for so many variables."""
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((dim, dim))
    for width in _TRIED_WIDTHS:
        y = rng.standard_normal((dim, width))
        z = np.empty_like(y)
        try:
            link()
            _in_blocks(y, z, matrix)
        except Exception:  # Numba or NumPy has changed what these rely on
            return _by_numpy
        if not np.array_equal(z, matrix.dot(y)):
            return _compiled_by_numpy
    return _in_blocks


def _by_numpy(y: Array, z: Array, matrix: Array) -> None:
    dot_into(matrix, y, z)


_compiled_by_numpy = kernel(_by_numpy)


@kernel
def _in_blocks(y: Array, z: Array, matrix: Array) -> None:
    height, width = y.shape
    for m in range(0, width - _LANES, 2 * _LANES):
        for i in range(0, height, _ROWS):
            _wide_block(y, z, matrix, i, m)
    if width % (2 * _LANES):
        for i in range(0, height, _ROWS):
            _narrow_block(y, z, matrix, i, width - _LANES)


def _block(vectors: int) -> Any:
    """A function for kernels that computes the block of z at row i and column m. Rows past the last repeat that."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        y, z, matrix = (context.make_array(signature.args[k])(context, builder, arguments[k]) for k in range(3))
        i, m = arguments[3:]
        height, width = cgutils.unpack_tuple(builder, y.shape)
        vector = ir.VectorType(ir.DoubleType(), _LANES)
        last = builder.sub(height, i.type(1))
        rows = [builder.add(i, i.type(r)) for r in range(_ROWS)]
        rows = [builder.select(builder.icmp_signed("<", row, last), row, last) for row in rows]

        def vectors_at(array: Any, row: Any) -> list[Any]:
            first = builder.gep(array.data, [builder.add(builder.mul(row, width), m)])
            return [builder.gep(builder.bitcast(first, vector.as_pointer()), [i.type(v)]) for v in range(vectors)]

        sums = [[cgutils.alloca_once_value(builder, vector(None)) for _ in range(vectors)] for _ in rows]
        with cgutils.for_range(builder, height) as loop:
            terms = [builder.load(each, align=8) for each in vectors_at(y, loop.index)]
            for row, totals in zip(rows, sums, strict=True):
                entry = builder.load(builder.gep(matrix.data, [builder.add(builder.mul(row, height), loop.index)]))
                factor = vector(None)
                for lane in range(_LANES):
                    factor = builder.insert_element(factor, entry, i.type(lane))
                for term, total in zip(terms, totals, strict=True):
                    product = builder.fmul(factor, term, flags=["contract"])
                    builder.store(builder.fadd(product, builder.load(total), flags=["contract"]), total)
        for row, totals in zip(rows, sums, strict=True):
            for place, total in zip(vectors_at(z, row), totals, strict=True):
                builder.store(builder.load(total), place, align=8)

    def typed(typing_context: Any, y: Any, z: Any, matrix: Any, i: Any, m: Any) -> Any:
        return numba.none(y, z, matrix, numba.intp, numba.intp), generate

    return intrinsic(typed)


_wide_block = _block(2)
_narrow_block = _block(1)
