"""Conversion to floats from all the types that users have numbers in."""

import math
import numbers
import sys
from typing import Any

import numpy as np

FLOAT = np.dtype(float)  # nearly every array of doubles has this very object, and `is` is quicker than `==`


def as_float(value: Any) -> float | None:
    """`value` as a float, or None if it is not one real number. A masked number becomes NaN."""
    if isinstance(value, np.ndarray):
        return as_float(unmasked(value).item()) if value.size == 1 else None
    is_complex = isinstance(value, numbers.Complex) and not isinstance(value, numbers.Real)
    if is_complex or isinstance(value, str | bytes) or not hasattr(value, "__float__"):
        return None
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf
    except (TypeError, ValueError, RuntimeError):  # such as a tensor of several values
        return None


def as_floats(value: Any) -> np.ndarray | None:
    """`value` as a new array of floats, or None if anything in it is not a real number."""
    try:
        array = np.asarray(unmasked(value))
        if array.dtype.kind in "fiub":
            return array.astype(float)
    except (TypeError, ValueError, RuntimeError):  # NumPy refuses a tensor that tracks gradients, or is on a GPU
        pass
    if hasattr(value, "tolist") and not isinstance(value, np.generic):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        number = as_float(value)
        return None if number is None else np.array(number)
    items = [as_floats(each) for each in value]
    shapes = {None if each is None else each.shape for each in items}
    return np.array(items) if len(shapes) < 2 and None not in shapes else None


def unmasked(value: Any) -> Any:
    """`value` with NaN for its masked entries. NumPy would take whatever lies under a mask for a value."""
    masks = sys.modules.get("numpy.ma")
    if masks and isinstance(value, masks.MaskedArray) and value.dtype.kind in "fiub":
        return value.astype(float).filled(np.nan) if masks.is_masked(value) else value.data
    if masks and isinstance(value, list | tuple) and any(isinstance(each, masks.MaskedArray) for each in value):
        return [unmasked(each) for each in value]
    return value


def spelt(number: float) -> str:
    """A number as short text, but with all the digits that tell it from its neighbours."""
    return f"{number:g}" if float(f"{number:g}") == number else repr(float(number))
