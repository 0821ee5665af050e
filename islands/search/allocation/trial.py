"""The surrogate's trial, which opens a small budget. Where its model seldom finds a better point, a population does."""

from dataclasses import dataclass

from islands.algorithms.evolution.blend import Blend
from islands.search.allocation.attempts import Attempt, Purpose
from islands.search.allocation.planning import Situation
from islands.support.declared import stores

_TRIAL_A_VARIABLE, _FEWEST = 7, 40  # evaluations. With fewer, neither a trial nor a population shows anything.
_DESIGN_A_VARIABLE = 2  # the first points, which no model has chosen
_LEAST_HITS = 0.28  # of the model's points. On a smooth function, a third to two thirds improve on the best.
_KEPT_A_VARIABLE, _POPULATION_SHARE = 23, 0.8  # the population gets that share of the budget beyond so many


@stores("hits is_on", tag="trial")
@dataclass
class Trial:
    """Counts the points of the model that were better than all before them."""

    hits: int = 0
    is_on: bool = False

    def watch(self, now: Situation, attempt: Attempt) -> None:
        """Take an epoch of the current attempt."""
        if self.is_on:
            self.hits += sum(nfev > _design(now) for nfev, *_ in now.reports[attempt.island].trace)

    def next(self, now: Situation, surrogate: int) -> list[Attempt]:
        blend, length = now.island_of(Blend), max(_TRIAL_A_VARIABLE * now.dim, _FEWEST)
        share = int(_POPULATION_SHARE * (now.run.budget - _KEPT_A_VARIABLE * now.dim))
        # A batch counts as one hit at most, and the population's batches would leave workers idle.
        if blend is None or share < _FEWEST or (now.run.solver.parallel or 1) > 1:
            return []
        has_failed = self.is_on and self.hits < _LEAST_HITS * (length - _design(now))
        self.is_on = not now.reports[surrogate].tally.nfev
        if self.is_on:
            return [Attempt(surrogate, Purpose.WIDE, now.free, length)]
        return [Attempt(blend, Purpose.WIDE, share, share)] if has_failed else []


def _design(now: Situation) -> int:
    return _DESIGN_A_VARIABLE * now.dim + 1
