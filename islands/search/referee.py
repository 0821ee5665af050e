"""Keeps an island's best point honest under noise. Now and then, its likeliest points are evaluated several times."""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.base import Algorithm
from islands.algorithms.evolution.cmaes import CMAES
from islands.algorithms.surrogate.kriging import Kriging
from islands.evaluation.estimates import is_worse, pooled
from islands.evaluation.evaluated import Evaluated
from islands.evaluation.ranking import Ranking
from islands.support.declared import stores

Array = np.ndarray

_SHARE = 0.03  # of the evaluations, which goes to the checks
_FEWEST_REPEATS, _MOST_REPEATS = 4, 100
_CHALLENGERS = 2
_FORGETTING = 10  # the average covers about the last tenth of the attempt
# How near a bound a variable is put on it: in deviations of the members, and at most in widths of the box.
_LOOSELY = 2.5, 1.0
_FIRMLY = 10.0, 0.01  # noise lets a population stall short of the bound that it is pushed to


@stores("average checked_at checked_epoch repeats is_defending holder_is_current", tag="referee")
@dataclass
class Referee:
    """Its points are in the algorithm's own coordinates."""

    average: Array | None = None  # of the population's centres. Much of the noise cancels in it.
    checked_at: int = 0  # the island's evaluations then
    checked_epoch: int = -1
    repeats: int = 0  # of each point in the check that is out, if one is
    is_defending: bool = False  # the best point beat its last challengers, which may have been luck
    holder_is_current: bool = False  # the best point comes from the present attempt

    def start_attempt(self) -> None:
        self.average, self.holder_is_current = None, False

    def follow(self, algorithm: Algorithm, batch: int) -> None:
        centre, share = _centre(algorithm), min(1.0, _FORGETTING * batch / max(algorithm.spent, 1))
        self.average = centre if self.average is None else self.average + share * (centre - self.average)

    def favourites(self, algorithm: Algorithm) -> Array:
        """The likeliest first."""
        assert self.average is not None
        best = algorithm.x[algorithm.fitness.argmin()]
        if isinstance(algorithm, Kriging):
            return np.array([best if each is None else each for each in (algorithm.goal, algorithm.leader, best)])
        others = [_centre(algorithm), best] if isinstance(algorithm, CMAES) else [best, _centre(algorithm)]
        firmly, loosely = (_pressed(self.average, algorithm, *near) for near in (_FIRMLY, _LOOSELY))
        return np.array([firmly, *others, loosely, self.average])

    def finalists(self, favourites: Array, best: Evaluated) -> Array:
        """An attempt that has never held the best point does not get the benefit of the doubt."""
        is_behind = best.is_estimate and not self.holder_is_current
        return np.vstack([best.point, favourites]) if is_behind and best.point is not None else favourites

    def check(self, favourites: Array, best: Evaluated, nfev: int, room: int, is_urgent: bool) -> Array | None:
        """The points of a check, each several times, if one is due and there is room. These are whole points."""
        points = list(favourites[:_CHALLENGERS]) + ([best.point] if self.is_defending else [])
        earned = int(_SHARE * (nfev - self.checked_at)) // _CHALLENGERS
        repeats = min(max(earned, _FEWEST_REPEATS), _MOST_REPEATS)
        if (earned < _FEWEST_REPEATS and self.checked_at and not is_urgent) or repeats * len(points) > room:
            return None
        self.checked_at, self.repeats = nfev + repeats * len(points), repeats
        return np.repeat(points, repeats, axis=0)

    def judge(self, found: list[Evaluated], best: Evaluated, ranking: Ranking) -> Evaluated:
        """An attempt's later points are likely to be better, so they take over unless they are clearly worse."""
        if self.is_defending:
            best = pooled(best, found.pop(), ranking)
        first, second = found
        challenger, self.repeats = second if is_worse(first, second, ranking) else first, 0
        if best.is_estimate and self.holder_is_current:
            self.is_defending = is_worse(challenger, best, ranking)
        else:
            self.is_defending = is_worse(challenger, best, ranking, 0) and (
                best.is_estimate or challenger.violation != 0
            )
        self.holder_is_current |= not self.is_defending
        return best if self.is_defending else challenger


def _pressed(point: Array, algorithm: Algorithm, deviations: float, most: float) -> Array:
    """The point, with the variables that press on a bound put on it."""
    lower, upper = algorithm.lower, algorithm.upper
    nearest = np.where(2 * point < lower + upper, lower, upper)
    reach = np.minimum(deviations * algorithm.x.std(axis=0), most * (upper - lower))
    return np.where(np.abs(point - nearest) < reach, nearest, point)


def _centre(algorithm: Algorithm) -> Array:
    if isinstance(algorithm, CMAES):
        return algorithm.mean.copy()
    return algorithm.x[algorithm.fitness.argsort()[: max(len(algorithm.x) // 2, 1)]].mean(axis=0)
