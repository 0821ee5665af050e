"""Whether and how a run looks for variables that do not interact, and what it does with those that stand alone."""

import numpy as np

from islands.algorithms.local.comb import Comb
from islands.search.allocation import grouping, pooling, sieve
from islands.search.allocation.attempts import Attempt, Purpose
from islands.search.allocation.planning import Situation

_MANY_VARIABLES = 100  # with more, groups are merged to eight variables or more, and every pair costs much
_MOST_VARIABLES_FOR_PAIRS = 200  # a probe holds D² / 2 points at once
# Of the budget, at most, for each probe. Where all variables interact, the pairs waste all that, and the sieve 4 D.
_SHARE_FOR_PAIRS, _SHARE_FOR_THE_SIEVE = 0.02, 0.05
_SHARE_FOR_LINES = 0.3  # of the budget. A pass may miss a variable's lowest ripple, so another follows one that gains.


def is_worthwhile(now: Situation) -> bool:
    if tests_every_pair(now):
        is_affordable = grouping.cost(now.dim) <= _SHARE_FOR_PAIRS * now.free and now.dim > 1
    else:
        is_affordable = sieve.cost(now.dim) <= _SHARE_FOR_THE_SIEVE * now.free
    return is_affordable and now.run.solver.grouping and not (pooling.is_pooled(now) or now.is_constrained)


def tests_every_pair(now: Situation) -> bool:
    is_cheap = now.dim <= _MOST_VARIABLES_FOR_PAIRS and grouping.cost(now.dim) <= _SHARE_FOR_PAIRS * now.run.budget
    return is_cheap or now.dim <= _MANY_VARIABLES


def cost(now: Situation) -> int:
    return (grouping if tests_every_pair(now) else sieve).cost(now.dim)


def sift(now: Situation, tests: sieve.Sieve) -> np.ndarray | None:
    """Gives the sieve the fitness of its last probe, and returns its next, if it has one that fits the budget."""
    assert now.reports[0].probed is not None
    tests.tell(now.reports[0].probed)
    if tests.is_done:
        return None
    if len(points := tests.probes()) < now.free:
        return points
    tests.give_up()
    return None


def lines(now: Situation, labels: np.ndarray, spent: dict[str, int]) -> list[Attempt]:
    """A pass of line searches along the real variables that interact with no other."""
    island, cap = now.island_of(Comb), int(_SHARE_FOR_LINES * now.run.budget) - spent.get(Purpose.LINES, 0)
    has_loners = np.isin(grouping.loners(labels), now.run.space.continuous).any()
    if island is None or now.dim <= _MANY_VARIABLES or cap <= 0 or not has_loners:
        return []
    return [Attempt(island, Purpose.LINES, cap, cap, radius=0.0)]
