"""When the model-based islands get their turn. A descent moves only the real variables.

Numbers that end in `_A_VARIABLE` are evaluations for each variable. A radius is in widths of the box.
"""

from dataclasses import dataclass, field

import numpy as np

from islands.algorithms.local.bfgs import BFGS
from islands.algorithms.local.sqp import SQP
from islands.algorithms.local.sweep import Sweep
from islands.algorithms.surrogate.kriging import Kriging
from islands.search.allocation.attempts import SAME, SAME_ON_CONSTRAINTS, Attempt, Purpose
from islands.search.allocation.cast import AMPLE_A_VARIABLE
from islands.search.allocation.launching import warm_radius
from islands.search.allocation.neighbours import Neighbours
from islands.search.allocation.planning import Situation
from islands.search.allocation.pooling import follows_the_pool
from islands.search.allocation.trial import Trial
from islands.support.declared import stores

_SURROGATE_SCOUT_RADIUS = 0.5  # once it has converged, it starts again around a random point

# Several descents open a middling budget. A smaller one has no room for them, and on a larger one the restarts of
# populations find more. There, one descent only shows whether the problem is easy.
_SEVERAL_FROM_A_VARIABLE = 400
_MOST_VARIABLES_FOR_SEVERAL = 15  # a descent's cost grows with their square
_ONE_DESCENT_A_VARIABLE, _ONE_DESCENT_SHARE = 60, 0.1
_TO_LEARN_A_SQUARE = 3  # times D², the evaluations before a descent knows the curvature
_OPENING_A_VARIABLE = 180  # then a population has its turn, and descents go on only if it does not beat them
_SHORT_A_VARIABLE = 20  # descents that end this soon are caught in ripples, which a population sees through
_LAST_SHARE = 0.1  # of the budget, left for a population to search near the best
_WARM_A_VARIABLE = 250  # a user's point is often on a long, narrow valley
_AGREEMENTS_TO_SETTLE = 2  # descents that end at the best value. So many suggest that they will find no other.
_FINISHING_SHARE = 0.2  # the last part of an ample budget. An earlier best point is likely to be beaten anyway.
_FINISH_A_VARIABLE, _FINISH_PARTS = 100, 2  # enough on a smooth basin, but at most half of what is left
_SURROGATE_TURN = 0.4  # of the budget. Discrete variables are then swept, and it goes on if that gains nothing.

# Under constraints, descents open the run with the larger of these, unless so many have agreed.
_CONSTRAINED_A_VARIABLE, _CONSTRAINED_SHARE, _CONSTRAINED_AGREEMENTS = 100, 0.1, 4
_LEAST_COST_A_VARIABLE = 3  # that a descent is charged. One that starts where the objective may not go costs nothing.


@stores("descents agreements finished reached neighbours trial", tag="modelling")
@dataclass
class Modelling:
    """Proposes attempts for the surrogate and the descent, ahead of the agenda's."""

    descents: int = 0
    agreements: int = 0
    finished: float = np.inf  # the best fitness that a model has reached or started from
    reached: float = np.inf  # the best fitness of a descent from a random start
    neighbours: Neighbours = field(default_factory=Neighbours)
    trial: Trial = field(default_factory=Trial)

    def warm_start(self, now: Situation) -> list[Attempt]:
        if (island := now.island_of(Kriging)) is not None:
            self.finished = now.best.fitness
            return [Attempt(island, Purpose.WARM_START, now.free, _turn(now), radius=warm_radius(now))]
        return self._finish(now, _WARM_A_VARIABLE)

    def next(self, now: Situation, spent: dict[str, int], is_rough: bool) -> list[Attempt]:
        if (island := now.island_of(Kriging)) is not None:
            return self.neighbours.sweep(now, spent) or self.trial.next(now, island) or self._surrogate(now, island)
        if (island := descender(now)) is None:
            return self.neighbours.sweep(now, spent)
        is_ample = now.run.budget >= AMPLE_A_VARIABLE * now.dim
        is_early = is_ample and now.free > _FINISHING_SHARE * now.run.budget and not now.is_constrained
        is_due = (is_rough or follows_the_pool(now)) and now.best.fitness < self.finished and not is_early
        if is_due and (finish := self._finish(now, _FINISH_A_VARIABLE)):
            return finish
        if now.run.space.lattice:
            return self.neighbours.sweep(now, spent) or self.neighbours.shift(now, island, spent)
        cap = self._for_descents(now, island, spent)
        return [Attempt(island, Purpose.DESCENT, cap, cap)] if cap > 0 else []

    def review(self, now: Situation, attempt: Attempt, fitness: float) -> None:
        """Take the end of a descent."""
        self.descents, rival = self.descents + 1, attempt.rival
        if attempt.purpose is Purpose.DESCENT:
            self.reached = min(self.reached, fitness)
        margin = (SAME_ON_CONSTRAINTS if now.is_constrained else SAME) * abs(fitness) if fitness < np.inf else 0
        has_won, has_lost = fitness < rival - margin, fitness > rival + margin
        if not has_lost:
            self.agreements, self.finished = 0 if has_won else self.agreements + 1, now.best.fitness

    def _for_descents(self, now: Situation, island: int, spent: dict[str, int]) -> int:
        """What the next descent from a random start may spend."""
        dim, budget, used = now.dim, now.run.budget, spent.get(Purpose.DESCENT, 0)
        if now.is_constrained:
            return self._under_constraints(now, island, spent)
        if dim > _MOST_VARIABLES_FOR_SEVERAL or not _SEVERAL_FROM_A_VARIABLE <= budget / dim < AMPLE_A_VARIABLE:
            cap = min(_ONE_DESCENT_A_VARIABLE * dim, int(_ONE_DESCENT_SHARE * budget))
            return 0 if used or cap < _TO_LEARN_A_SQUARE * dim**2 else cap
        if self.agreements >= _AGREEMENTS_TO_SETTLE:
            return 0
        if any(way.startswith(Purpose.WIDE) for way in spent):
            return self._while_they_lead(now, island)
        is_rippled = self.descents > 1 and used < self.descents * _SHORT_A_VARIABLE * dim
        return 0 if is_rippled else _OPENING_A_VARIABLE * dim - used

    def _under_constraints(self, now: Situation, island: int, spent: dict[str, int]) -> int:
        """A population is slow along constraints, so descents open any budget."""
        is_futile = self.descents * _LEAST_COST_A_VARIABLE * now.dim > now.run.budget
        if self.agreements >= _CONSTRAINED_AGREEMENTS or is_futile:
            return 0
        if any(way.startswith(Purpose.WIDE) for way in spent):
            return self._while_they_lead(now, island)
        opening = max(_CONSTRAINED_A_VARIABLE * now.dim, int(_CONSTRAINED_SHARE * now.run.budget))
        used = max(spent.get(Purpose.DESCENT, 0), self.descents * _LEAST_COST_A_VARIABLE * now.dim)
        return min(_FINISH_A_VARIABLE * now.dim, now.free) if used < opening else 0

    def _while_they_lead(self, now: Situation, island: int) -> int:
        leads = all(self.reached < report.best.fitness for i, report in enumerate(now.reports) if i != island)
        return now.free - int(_LAST_SHARE * now.run.budget) if leads else 0

    def _surrogate(self, now: Situation, island: int) -> list[Attempt]:
        report = now.reports[island]
        if not report.tally.nfev:
            return [Attempt(island, Purpose.WIDE, now.free, _turn(now))]
        if now.best.fitness < min(report.best.fitness, self.finished):
            return self.warm_start(now)
        is_flat = report.mean == report.best.value or np.isnan(report.mean)
        if is_flat and (sampler := now.island_of(BFGS)) is not None:  # only its random start can leave a plateau
            return [Attempt(sampler, Purpose.DESCENT, 1, 1)]
        return [Attempt(island, Purpose.SCOUT, now.free, _turn(now), radius=_SURROGATE_SCOUT_RADIUS)]

    def _finish(self, now: Situation, a_variable: int) -> list[Attempt]:
        if (island := descender(now)) is None or not (now.answers_for_the_best or follows_the_pool(now)):
            return []
        self.finished = now.best.fitness
        cap = max(min(a_variable * now.dim, now.free // (1 if now.is_constrained else _FINISH_PARTS)), 1)
        return [Attempt(island, Purpose.FINISH, cap, cap, radius=0.0)]


def descender(now: Situation) -> int | None:
    """The island that follows slopes on this problem."""
    return now.island_of(SQP if now.is_constrained else BFGS)


def _turn(now: Situation) -> int:
    """What the surrogate may spend at a stretch."""
    return now.free if now.island_of(Sweep) is None else max(int(_SURROGATE_TURN * now.run.budget), 1)
