"""The end of a noisy run: a race among the finalists, and then fresh evaluations of the winner.

The winner's value comes from those alone, so the luck that helped it to win is no part of the answer.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from islands.evaluation.estimates import is_worse
from islands.evaluation.evaluated import Evaluated, best_of
from islands.evaluation.ranking import Ranking
from islands.search.messages import Report
from islands.search.settings import Run
from islands.support.declared import stores

_SHARE, _FEWEST, _MOST, _FEWEST_PARTS = 0.025, 24, 2_000, 4  # of the budget, but never above one part in four
_RACE_SHARE = 0.6  # of those evaluations
_FEWEST_REPEATS = 3
_DOUBT = 1.5  # standard errors by which the favourite must lose. It is an average, and so is seldom far off.


def reserve(run: Run) -> int:
    """The evaluations to keep for the verdict."""
    wanted = min(max(int(_SHARE * run.budget), _FEWEST), _MOST, max(run.budget // _FEWEST_PARTS, 2))
    room = run.budget - (1 if run.x0 is None else len(run.x0))
    return wanted if run.solver.noisy and wanted <= room else 0


@stores("winner budget", tag="verdict")
@dataclass
class Verdict:
    """Says what to evaluate how often, and takes the estimates."""

    winner: Evaluated | None = None
    budget: int = 0  # of the run that it ends. One that goes on with another needs a new verdict.

    def next(self, reports: Sequence[Report], added: Sequence[Evaluated], left: int) -> tuple[np.ndarray, int]:
        """Points, and how often to evaluate each."""
        if self.winner is not None:
            return np.array([self.winner.point]), left
        points = _finalists(reports, added)[: int(_RACE_SHARE * left) // _FEWEST_REPEATS]
        if len(points) < 2:
            return np.array(_finalists(reports, added)[:1]), left
        return np.array(points), int(_RACE_SHARE * left) // len(points)

    def take(self, estimates: Sequence[Evaluated], ranking: Ranking) -> None:
        better = [each for each in estimates if is_worse(estimates[0], each, ranking, _DOUBT)]
        self.winner = best_of(better) if better else estimates[0]


def _finalists(reports: Sequence[Report], added: Sequence[Evaluated]) -> list[np.ndarray]:
    """The leading island's favourites, with the best point so far in second place; then the other islands' best."""
    ranked = sorted(reports, key=lambda report: report.best.rank)
    own = [] if ranked[0].favourites is None else list(ranked[0].favourites)
    others = [each.best.point if each.favourites is None else each.favourites[0] for each in ranked[1:]]
    listed = [*own[:1], ranked[0].best.point, *own[1:], best_of(added).point, *others[:3]]
    return list({point.tobytes(): point for point in listed if point is not None}.values())
