"""An additive model of what moves do to the objective, learnt by a Kalman filter with a diagonal covariance.

A move's effect is the sum of the weights of the features that it brings about, less those that it undoes. Where the
objective is no such sum, the weights drift as the state changes. The filter learns how fast, for each neighbourhood,
so that it trusts an old measurement of a tour's edge for ever, and one of a rugged function hardly at all.
"""

import math

import numpy as np

from islands.support.kernels import clip, kernel, lesser

Array = np.ndarray

# The columns of the table of features. A variance of 0 stands for a feature that has never been measured.
WEIGHT, VARIANCE, MEASURED_AT = range(3)
# The columns of a neighbourhood's record.
SCALE, SAMPLES, DRIFT, GAINS, TRIES = range(5)

FIRST_DRIFT = 0.6  # the variance that a weight gains in one move for each variable, in squared scales
_PRIOR = 1.8  # the variance of an unknown weight, in squared scales
_SCALE_SAMPLES = 20  # the first effects of a neighbourhood, whose mean size is its scale. Later ones are selected.
_DRIFT_RATE = 0.01
_LEAST_DRIFT = 1e-4
_MOST_DRIFT = 10.0
_MOST_SURPRISE = 5.0  # a squared error, in variances


@kernel
def predicted(table: Array, features: Array, count: int, record: Array, clock: float) -> tuple[float, float]:
    """The mean and the deviation of a move's effect. The clock counts the accepted moves for each variable."""
    mean = 0.0
    variance = 0.0
    for k in range(count):
        entry = table[features[k] % len(table)]
        mean += -entry[WEIGHT] if k % 2 else entry[WEIGHT]
        variance += _variance_now(entry, record, clock)
    return mean, math.sqrt(variance)


@kernel
def learn(table: Array, features: Array, count: int, record: Array, clock: float, effect: float, noise: float) -> None:
    """Take the measured effect of a move. `noise` is the variance that no weights are expected to explain."""
    if effect and record[SAMPLES] < _SCALE_SAMPLES:
        record[SAMPLES] += 1
        record[SCALE] += (abs(effect) - record[SCALE]) / record[SAMPLES]
    error = effect
    total = noise
    drifted = 0.0
    for k in range(count):
        entry = table[features[k] % len(table)]
        variance = _variance_now(entry, record, clock)
        if 0 < entry[VARIANCE] < variance:
            drifted += variance - entry[VARIANCE]
        entry[VARIANCE] = variance
        entry[MEASURED_AT] = clock
        error -= -entry[WEIGHT] if k % 2 else entry[WEIGHT]
        total += variance
    if not total > 0:
        return
    surprise = lesser(error * error / total, _MOST_SURPRISE) - 1
    drift = record[DRIFT] * math.exp(_DRIFT_RATE * surprise * math.sqrt(drifted / total))
    record[DRIFT] = clip(drift, _LEAST_DRIFT, _MOST_DRIFT)
    for k in range(count):
        entry = table[features[k] % len(table)]
        gain = entry[VARIANCE] / total
        entry[WEIGHT] += -gain * error if k % 2 else gain * error
        entry[VARIANCE] *= 1 - lesser(gain, 0.999)


@kernel
def _variance_now(entry: Array, record: Array, clock: float) -> float:
    squared_scale = record[SCALE] ** 2
    if not entry[VARIANCE]:
        return _PRIOR * squared_scale
    return lesser(
        entry[VARIANCE] + record[DRIFT] * squared_scale * (clock - entry[MEASURED_AT]), _PRIOR * squared_scale
    )
