"""Functions that work in single precision or print only some digits, and finite differences of them.

Rounding to between four and twelve digits is noticed, and such a function gets longer differences.
"""

import math

import numpy as np

SINGLE_ROUNDING = 1.2e-7  # relative
_SPARE_BITS = 2**12  # a number that ends in so many zeros in single precision is round, and says nothing
_FEWEST_DIGITS = 4  # a number with fewer is round, and says nothing
_MOST_DIGITS = 12
_SHORTEST = 3e-4  # difference in single precision, in widths of the box. It is about the root of the rounding.
_LONGEST = 0.1  # difference, in widths of the box
_OF_ITS_SIZE = 1e-5  # some hundred steps between neighbouring numbers


def in_single_precision(values: np.ndarray) -> bool:
    """Whether any column of the (n, m) values looks as if it was computed in float32."""
    with np.errstate(all="ignore"):
        single = values.astype(np.float32)
    is_finite = np.isfinite(values)
    is_short = ((single == values) | ~is_finite).all(axis=0)
    if not is_short.any():
        return False
    is_telling = is_finite & (single.view(np.uint32) % _SPARE_BITS != 0) & (values != np.rint(values))
    return bool((is_short & is_telling.any(axis=0)).any())


def rounding_in(values: np.ndarray) -> float:
    """The largest relative error with which these values look to have been rounded, or 0 if they have all digits."""
    if in_single_precision(values[:, None]):
        return SINGLE_ROUNDING
    finite = values[np.isfinite(values)]
    digits = 0
    for value in finite.tolist():
        mantissa = repr(abs(value)).partition("e")[0]
        digits = max(digits, len(mantissa.replace(".", "").strip("0")))
        if digits > _MOST_DIGITS:
            return 0.0
    are_counts = (finite == np.rint(finite)).all() and (np.abs(finite) < 10.0**digits).all()
    return 0.0 if digits < _FEWEST_DIGITS or are_counts else 5 * 10.0**-digits


def coarse_difference(sizes: np.ndarray, rounding: float = SINGLE_ROUNDING) -> np.ndarray:
    """The length of a finite difference of rounded values, for variables of these sizes, in widths of the box."""
    shortest = _SHORTEST * math.sqrt(rounding / SINGLE_ROUNDING)
    return np.clip(_OF_ITS_SIZE * sizes, shortest, _LONGEST)
