"""The end of a noisy run: a race among the finalists, and then fresh evaluations of the winner.

The winner's value comes from those alone, so the luck that helped it to win is no part of the answer. With
several objectives, points from all over the front are evaluated afresh, and their means are the answer.

A run that stops before the race gives the mean of its latest check.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from islands.evaluation.estimates import is_worse
from islands.evaluation.evaluated import NO_POINT, Evaluated, best_of
from islands.evaluation.ranking import Ranking
from islands.evaluation.solutions import Solutions
from islands.search.messages import Report
from islands.search.settings import Run
from islands.support.declared import stores

# The evaluations that are kept for it: a share of the budget, within limits.
_SHARE = 0.025
_FEWEST = 24
_MOST = 2_000
_FEWEST_PARTS = 4  # it never takes more than one part in so many

_RACE_SHARE = 0.6  # of those evaluations
_FEWEST_REPEATS = 3
_MOST_RUNNERS_UP = 3
_MOST_FRONT_POINTS = 100
_DOUBT = 1.5  # standard errors by which the favourite must lose. It is an average, and so is seldom far off.


def reserve(run: Run) -> int:
    """The evaluations to keep for the final race."""
    if not run.solver.noisy:
        return 0
    share = 1 / _FEWEST_PARTS if run.problem.checked_objectives else _SHARE
    wanted = min(max(int(share * run.budget), _FEWEST), _MOST, max(run.budget // _FEWEST_PARTS, 2))
    room = run.budget - (1 if run.x0 is None else len(run.x0))
    return wanted if wanted <= room else 0


@stores("winner budget front", tag="verdict")
@dataclass
class FinalRace:
    """The race as far as it has got. It says what to evaluate how often, and takes the estimates."""

    winner: Evaluated | None = None
    budget: int = 0  # of the run that it ends. One that goes on with another needs a new race.
    front: list[Evaluated] = field(default_factory=list)  # the estimates, if there are several objectives

    def next(self, reports: Sequence[Report], added: Evaluated, left: int) -> tuple[np.ndarray, int]:
        """The points to evaluate next, and how often to evaluate each. `added` is the user's best."""
        if self.winner is not None:
            return np.array([self.winner.point]), left
        finalists = _finalists(reports, added)
        points = finalists[: int(_RACE_SHARE * left) // _FEWEST_REPEATS]
        if len(points) < 2:
            return np.array(finalists[:1]), left
        return np.array(points), int(_RACE_SHARE * left) // len(points)

    def next_of_a_front(self, reports: Sequence[Report], seen: Solutions | None, left: int) -> tuple[np.ndarray, int]:
        """The same for a front: a model's favourites, or else the best of the single values that were `seen`."""
        entries = [each for report in reports for each in report.finalists]
        candidates = [favourites for _, favourites in entries if favourites is not None and len(favourites)]
        candidates += [seen.thinned(_MOST_FRONT_POINTS).points] if seen else []
        points = candidates[0] if candidates else np.array(_finalists(reports, NO_POINT))
        points = points[: max(left // _FEWEST_REPEATS, 1)]
        return points, math.ceil(left / len(points))

    def take(self, estimates: Sequence[Evaluated], ranking: Ranking) -> None:
        if any(each.objectives is not None for each in estimates):
            self.front += [each for each in estimates if each.is_estimate]
            return
        better = [each for each in estimates if is_worse(estimates[0], each, ranking, _DOUBT)]
        self.winner = best_of(better) if better else estimates[0]


def _finalists(reports: Sequence[Report], added: Evaluated) -> list[np.ndarray]:
    """The leading algorithm's favourites, with the best point so far in second place; then the others' best."""
    entries = [each for report in reports for each in report.finalists or [(report.best, None)]]
    (leader, favourites), *others = sorted(entries, key=lambda each: each[0].rank)
    own = [] if favourites is None else list(favourites)
    runners_up = [best.point if points is None else points[0] for best, points in others[:_MOST_RUNNERS_UP]]
    listed = [*own[:1], leader.point, *own[1:], added.point, *runners_up]
    return list({point.tobytes(): point for point in listed if point is not None}.values())
