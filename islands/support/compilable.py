"""How a class declares that its methods can be compiled, so that one source runs both in Python and in a compiled loop.

Such a method keeps to what Numba compiles, uses only declared attributes, and does not call `super`. It must give the
same bits both ways: `python_calls.py` and `array_operations.py` have operations that do, and a power needs `math.pow`.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numba
import numpy as np

Class = TypeVar("Class", bound=type)
Method = TypeVar("Method", bound=Callable[..., None])


class Kind(NamedTuple):
    """The type of an attribute that is no plain number, with its conversions to and from what compiled code sees."""

    numba_type: Any
    packed: Callable[[Any], Any]
    unpacked: Callable[[Any, Any], Any] | None = None  # takes the new value and the attribute as it was
    absent: Any = None  # what compiled code sees while the attribute is not set


def _array_kind(dtype: type, ndim: int) -> Kind:
    array_type = numba.types.Array(numba.from_dtype(np.dtype(dtype)), ndim, "C")
    return Kind(array_type, partial(np.ascontiguousarray, dtype=dtype), absent=np.empty((0,) * ndim, dtype))


VECTOR = _array_kind(np.float64, 1)
OPTIONAL_VECTOR = Kind(numba.optional(VECTOR.numba_type), VECTOR.packed)
MATRIX = _array_kind(np.float64, 2)
INDICES = _array_kind(np.intp, 1)
WORDS = _array_kind(np.uint64, 1)

_FIELDS: dict[type, dict[str, Any]] = {}  # of each class, with those of its bases first


def compiles(**fields: type | Kind) -> Callable[[Class], Class]:
    """Declare the further attributes that a class's compiled methods use, each as int, float, bool or a `Kind`.

    Settings, constants and properties may be among them. Compiled code sees their values as of the packing.
    """

    def declare(cls: Class) -> Class:
        inherited = next((_FIELDS[base] for base in cls.__mro__ if base in _FIELDS), {})
        _FIELDS[cls] = inherited | fields
        return cls

    return declare


def is_compilable(cls: type) -> bool:
    """Whether the class has a declaration of its own. A user's subclass may hold any code."""
    return cls in _FIELDS


def fields_of(cls: type) -> dict[str, Any]:
    return _FIELDS[cls]


def python_only(method: Method) -> Method:
    """Mark a method that compiled ones name, but reach only when they run in Python. It must return nothing."""
    method.is_python_only = True  # type: ignore[attr-defined]
    return method
