"""Aims for single-objective attempts, in the scale of the front so far."""

import numpy as np

from islands.evaluation.aim import ANYWHERE, Aim
from islands.search.allocation.planning import Situation
from islands.support.dominance import extent

_LEAST_WEIGHT = 0.02  # of the other objectives at an end, so that the best point there is not dominated
_BEYOND = 0.1  # how far the origin lies past the best values, in ranges of the front
KNEE = -1  # in the place of the objective whose end is wanted


def aim_at(now: Situation, end: int, precision: float) -> Aim:
    """A weighted sum."""
    if now.sketch is None:
        return ANYWHERE
    lowest, ranges = extent(now.sketch.values)
    weights = np.ones(len(lowest)) if end == KNEE else np.eye(len(lowest))[end] + _LEAST_WEIGHT
    return Aim(lowest, weights / weights.sum() / ranges, precision=precision)


def aim_between(now: Situation, place: np.ndarray, precision: float) -> Aim:
    """At the part of the front that lies toward `place`, whose coordinates add up to 1."""
    assert now.sketch is not None
    lowest, ranges = extent(now.sketch.values)
    weights = 1 / (place + _BEYOND)
    return Aim(lowest - _BEYOND * ranges, weights / weights.sum() / ranges, False, precision)


def best_for(now: Situation, aim: Aim) -> tuple[np.ndarray, float]:
    """The best known point under this aim, and its fitness if it is feasible."""
    if now.sketch is None:
        return now.best_point, np.inf
    scores = aim(now.sketch.values)
    return now.sketch.points[scores.argmin()].copy(), float(scores.min()) if now.sketch.is_feasible else np.inf
