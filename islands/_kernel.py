"""Compilation of the hot loops.

Kernels hold plain loops. Slice assignment, sorting and array expressions each cost about a second of compilation, so
they stay in NumPy.
"""

from collections.abc import Callable
from typing import Any

import numba

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}  # nothing calls that wrapper, so save compiling it


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    try:
        return numba.njit(function, cache=True, **_OPTIONS)
    except RuntimeError:  # no folder can be written, so compile in each process
        return numba.njit(function, **_OPTIONS)
