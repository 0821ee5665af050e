"""The values that a Gaussian process explains better as gross errors than as part of its function."""

import math

import numpy as np

Array = np.ndarray

_PRIOR = 1e-3  # the probability of a gross error, kept low because a rugged function also surprises its model
_MOST_SHARE = 0.2  # of the values
_ROUNDING = 1e-12


def gross_errors(whitener: Array, values: Array, may_be_low: bool) -> Array:
    """A mask of the values that are most likely to be gross errors, which may lie anywhere in the values' range.

    It leaves out one value after another, each time the one that the others predict worst, and keeps the likeliest of
    these sets. To stop at the first that gains nothing would let several errors hide each other.

    Args:
        whitener: The inverse of the Cholesky factor of the values' covariance, up to a common factor.
        values: The values, less the prior mean.
        may_be_low: Whether a value below its prediction can be an error.
    """
    count = len(values)
    is_error = np.zeros(count, bool)
    precision = whitener.T.dot(whitener)
    loads = precision.dot(values)
    misfit = loads.dot(values)
    if not (misfit > 0 and np.ptp(values) > 0):
        return is_error
    least_misfit = _ROUNDING * misfit
    error_density = math.log(_PRIOR / np.ptp(values))
    left_out: list[int] = []
    scores = [_log_likelihood(misfit, count)]
    offset = 0.0  # the errors' own log-likelihood, and the change in the determinant
    while len(left_out) < int(_MOST_SHARE * count):
        diagonal = precision.diagonal()
        is_open = (diagonal > 0) & (may_be_low | (loads > 0))
        is_open[left_out] = False
        if not is_open.any():
            break
        surprises = np.divide(loads * loads, diagonal, out=np.zeros(count), where=is_open)
        i = int(surprises.argmax())
        left_out.append(i)
        misfit = max(misfit - surprises[i], least_misfit)
        offset += error_density - math.log(diagonal[i]) / 2
        scores.append(_log_likelihood(misfit, count - len(left_out)) + offset)
        column = precision[i] / diagonal[i]
        loads = loads - loads[i] * column
        precision = precision - np.outer(column, precision[i])
    is_error[left_out[: int(np.argmax(scores))]] = True
    return is_error


def _log_likelihood(misfit: float, count: int) -> float:
    """That of so many values under the best common factor of their covariance, without its determinant."""
    return -count / 2 * (math.log(2 * math.pi * misfit / count) + 1)
