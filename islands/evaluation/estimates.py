"""The value of a noisy point, estimated from repeated evaluations."""

import math
from dataclasses import replace

import numpy as np

from islands.evaluation.evaluated import Evaluated
from islands.evaluation.ranking import Ranking

_CLEARLY = 2.5  # standard errors of a difference, which chance exceeds less than once in a hundred times


def estimate(worst: Evaluated, values: np.ndarray, ranking: Ranking) -> Evaluated:
    """The mean of a point's values. It is feasible only if `worst` is, the repeat that breaks the constraints most."""
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return replace(worst, count=len(values))
    with np.errstate(all="ignore"):
        offsets = values - values[0]  # so that equal values give exactly that value
        mean = values[0] + offsets.mean()
        error = offsets.std(ddof=1) / math.sqrt(len(values))
    return _ranked(replace(worst, value=float(mean), error=float(error), count=len(values)), ranking)


def combined(one: Evaluated, other: Evaluated, ranking: Ranking) -> Evaluated:
    """Two estimates of one point, as one."""
    worst = other if other.violation != 0 or not other.is_estimate else one
    if not (one.is_estimate and other.is_estimate):
        return worst
    count = one.count + other.count
    gap = other.value - one.value
    squares = sum(each.error * each.error * each.count * (each.count - 1) for each in (one, other))
    error = math.sqrt((squares + gap * gap * one.count * other.count / count) / (count - 1) / count)
    return _ranked(replace(worst, value=one.value + gap * other.count / count, error=error, count=count), ranking)


def is_worse(one: Evaluated, other: Evaluated, ranking: Ranking, errors: float = _CLEARLY) -> bool:
    """Whether one is behind the other by more than so many standard errors."""
    if not all(each.is_estimate and each.violation == 0 for each in (one, other)):
        return one.fitness > other.fitness
    return ranking.sign * (one.value - other.value) > errors * math.hypot(one.error, other.error)


def _ranked(point: Evaluated, ranking: Ranking) -> Evaluated:
    """The estimate with the bad end of a 95% interval as its fitness, so luck neither wins nor reaches a target."""
    if point.violation == 0:
        freedom = point.count - 1
        student = 1.96 + 2.4 / freedom + 3 / freedom**2 + 5 / freedom**4  # within 4% of the quantile
        point.fitness = float(np.fmin(ranking.sign * point.value + student * point.error, ranking.feasible_up_to))
    return point
