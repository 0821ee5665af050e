"""Re-evaluation under noise. Now and then, an algorithm's likeliest points are evaluated several times."""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.abilities import HasMean, ModelsNoise
from islands.algorithms.base import Algorithm
from islands.evaluation.estimates import combined, is_worse
from islands.evaluation.evaluated import Evaluated
from islands.evaluation.ranking import Ranking
from islands.support.declared import stores

Array = np.ndarray

_SHARE = 0.03  # of the evaluations, which goes to the checks
_FEWEST_REPEATS = 4
_MOST_REPEATS = 100
_CHALLENGERS = 2
_FORGETTING = 10  # the average covers about the last tenth of the attempt
# How near a bound a variable is put on it: in deviations of the members, and at most in widths of the box.
_LOOSELY = 2.5, 1.0
_FIRMLY = 10.0, 0.01  # noise lets a population stall short of the bound that it is pushed to


@stores(
    "average checked_at repeats is_defending",
    checked_epoch="checked_step",
    holder_is_current="incumbent_is_current",
    tag="referee",
)
@dataclass
class Reevaluation:
    """The checks that keep luck from deciding an algorithm's best point, which is called the incumbent here.

    Its points are in the algorithm's own coordinates, unless a method says otherwise.
    """

    average: Array | None = None  # of the population's centres. Much of the noise cancels in it.
    checked_at: int = 0  # the algorithm's evaluations at the last check
    checked_step: int = -1
    repeats: int = 0  # of each point in the check that is out, if one is
    is_defending: bool = False  # the incumbent beat its last challengers, which may have been luck
    incumbent_is_current: bool = False  # it comes from the present attempt

    def start_attempt(self) -> None:
        self.average = None
        self.incumbent_is_current = False

    def follow(self, algorithm: Algorithm, batch: int) -> None:
        """Take the population after a batch of this size."""
        centre = _centre(algorithm)
        share = min(1.0, _FORGETTING * batch / max(algorithm.spent, 1))
        self.average = centre if self.average is None else self.average + share * (centre - self.average)

    def favourites(self, algorithm: Algorithm) -> Array:
        """The points that may be the algorithm's best, with the likeliest first."""
        assert self.average is not None
        if isinstance(algorithm, ModelsNoise):
            return algorithm.likeliest_optima()
        best = algorithm.x[algorithm.fitness.argmin()]
        others = [_centre(algorithm), best] if isinstance(algorithm, HasMean) else [best, _centre(algorithm)]
        firmly = _onto_bounds(self.average, algorithm, *_FIRMLY)
        loosely = _onto_bounds(self.average, algorithm, *_LOOSELY)
        return np.array([firmly, *others, loosely, self.average])

    def finalists(self, favourites: Array, incumbent: Evaluated) -> Array:
        """The whole points for the final race. An attempt that has never held the best point does not come first."""
        if incumbent.is_estimate and not self.incumbent_is_current and incumbent.point is not None:
            return np.vstack([incumbent.point, favourites])
        return favourites

    def check(self, favourites: Array, incumbent: Evaluated, nfev: int, room: int, is_urgent: bool) -> Array | None:
        """The whole points of a check, each several times, if one is due and there is room."""
        points = list(favourites[:_CHALLENGERS])
        if self.is_defending:
            points.append(incumbent.point)
        earned = int(_SHARE * (nfev - self.checked_at)) // _CHALLENGERS
        repeats = min(max(earned, _FEWEST_REPEATS), _MOST_REPEATS)
        is_due = earned >= _FEWEST_REPEATS or not self.checked_at or is_urgent
        if not is_due or repeats * len(points) > room:
            return None
        self.checked_at = nfev + repeats * len(points)
        self.repeats = repeats
        return np.repeat(points, repeats, axis=0)

    def judge(self, found: list[Evaluated], incumbent: Evaluated, ranking: Ranking) -> Evaluated:
        """The incumbent after a check. An attempt's later points take over unless they are clearly worse."""
        self.repeats = 0
        if self.is_defending:
            incumbent = combined(incumbent, found.pop(), ranking)
        first, second = found
        challenger = second if is_worse(first, second, ranking) else first
        if incumbent.is_estimate and self.incumbent_is_current:
            self.is_defending = is_worse(challenger, incumbent, ranking)
        else:
            has_a_claim = incumbent.is_estimate or (challenger.violation != 0 and challenger.deviations is None)
            self.is_defending = has_a_claim and is_worse(challenger, incumbent, ranking, 0)
        if self.is_defending:
            return incumbent
        self.incumbent_is_current = True
        return challenger


def _onto_bounds(point: Array, algorithm: Algorithm, deviations: float, most: float) -> Array:
    """The point, with the variables that press on a bound put on it."""
    lower = algorithm.lower
    upper = algorithm.upper
    nearest = np.where(2 * point < lower + upper, lower, upper)
    reach = np.minimum(deviations * algorithm.x.std(axis=0), most * (upper - lower))
    return np.where(np.abs(point - nearest) < reach, nearest, point)


def _centre(algorithm: Algorithm) -> Array:
    if isinstance(algorithm, HasMean):
        return algorithm.mean.copy()
    return algorithm.x[algorithm.fitness.argsort()[: max(len(algorithm.x) // 2, 1)]].mean(axis=0)
