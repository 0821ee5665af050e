"""An objective that compiled code can call: a CEC function, or a user's function of `numba.njit`."""

from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import is_jitted

from islands.model.problem import Problem
from islands.support.addresses import address_of


class CompiledObjective(NamedTuple):
    """Where the machine code of an objective is, and what it takes after the point or the batch."""

    address: int
    arguments: tuple[Any, ...]
    argument_types: tuple[Any, ...]
    is_vectorized: bool
    may_overwrite: bool  # its argument


def may_be_compiled(problem: Problem) -> bool:
    has_code = is_jitted(problem.fun) or (problem.is_bundled and hasattr(problem.fun, "compiled"))
    return has_code and problem.checked_space.rows_are_arguments


def compiled_objective(problem: Problem) -> CompiledObjective | None:
    """The very code that Python's calls have run, if it returns floats. Nothing is compiled for this."""
    function: Any = problem.fun
    function, arguments = function.compiled() if problem.is_bundled else (function, problem.args)
    if not (is_jitted(function) and function.nopython_signatures and _is_plain(arguments)):
        return None
    kinds = tuple(map(numba.typeof, arguments))
    first = numba.types.Array(numba.float64, 2 if problem.vectorized else 1, "C")
    returned = numba.float64[::1] if problem.vectorized else numba.float64
    fitting = [each for each in function.nopython_signatures if _takes(each.args, (first, *kinds))]
    if len(fitting) != 1 or fitting[0].return_type != returned:
        return None
    address = address_of(function, fitting[0].args, fitting[0].return_type)
    return CompiledObjective(address, arguments, kinds, problem.vectorized, not problem.is_bundled)


def _is_plain(value: Any) -> bool:
    """Whether it holds only numbers and arrays. Other types would have the loop compiled anew in each process."""
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    return isinstance(value, int | float | np.number | np.bool_ | np.ndarray)


def _takes(parameters: tuple[Any, ...], arguments: tuple[Any, ...]) -> bool:
    """Whether these arguments suit those parameters as they are. A default that was left out is compiled in."""
    given = [each for each in parameters if not isinstance(each, numba.types.Omitted)]
    return len(given) == len(arguments) and all(map(_is_laid_out_like, given, arguments))


def _is_laid_out_like(wider: Any, kind: Any) -> bool:
    """Whether a type is this one, or the same array with any strides."""
    return wider == kind or (isinstance(kind, numba.types.Array) and wider == kind.copy(layout="A"))
