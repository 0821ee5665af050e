"""Finite differences of functions that work in single precision."""

import numpy as np

SINGLE_ROUNDING = 1.2e-7  # relative
_SPARE_BITS = 2**12  # a number that ends in so many zeros in single precision is round, and says nothing
_SHORTEST = 3e-4  # difference, in widths of the box. It is about the root of the precision.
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


def coarse_difference(sizes: np.ndarray) -> np.ndarray:
    """The length of a finite difference in single precision, for variables of these sizes, in widths of the box."""
    return np.clip(_OF_ITS_SIZE * sizes, _SHORTEST, _LONGEST)
