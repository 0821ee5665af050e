"""Many short searches, for a landscape whose good basins lie far apart.

A few sprints over the whole box show what kind of landscape it is. If they end near each other, or with no ridge
between them, it is one funnel, and one large population does best. If not, more sprints follow. Later ones hop: they
start in a region that the elites suggest. The last one refines the best point.
"""

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from islands.algorithms.evolution.sprint import Sprint
from islands.search.allocation.attempts import Attempt, Purpose
from islands.search.allocation.elites import Elites, Region
from islands.search.allocation.planning import Situation
from islands.support.declared import stores

_LEAST_BUDGET_A_VARIABLE = 1_500  # with less, no sprint would have time to settle
_TRIALS = 3  # sprints that decide. Two will do if they end near each other.
_TRIAL_A_VARIABLE, _SHORTEST_TRIAL = 200, 4_000  # evaluations. They are wasted in a funnel.
_SPRINT_A_VARIABLE, _MOST_SHARE = 400, 0.1  # many short searches beat a few long ones here
_TRIAL_SHARE = 0.08  # of the budget at most, for each trial. The next three are shares of the budget too.
_WIDE_SHARE = 0.35  # for sprints over the whole box, before the hops
_LAST_SHARE = 0.15  # left for taking the best basin to its bottom,
_SPARED_SHARE = 0.03  # of which so much is for other islands
_REFINING_RADIUS = 0.02  # of the box
_FAR_APART = 0.18  # the mean distance between elites

_PROBES = 32  # between the elites, and as many anywhere
_MIXING = 4  # of the Dirichlet weights of the elites, which keeps the probes away from each
_RIDGE_HEIGHT = 0.05  # of the way from the best value to a random point's
_RIDGE_CHANCE = 0.1  # that a point between is worse than a random one. This shows ridges where random points are awful.


@stores(tag="landscape")
class Landscape(StrEnum):
    """What the trial sprints have shown so far."""

    UNKNOWN = "unknown"
    SCATTERED = "scattered"  # they ended far apart, and the probes between them are to come
    PROBED = "probed"  # the probes are out
    FUNNEL = "one funnel"
    RIDGED = "basins with ridges between them"


@stores("landscape sprints elites", tag="hopping")
@dataclass
class Hopping:
    """Proposes the sprints, and keeps an elite for each basin that they find."""

    landscape: Landscape = Landscape.UNKNOWN
    sprints: int = 0
    elites: Elites = field(default_factory=Elites)

    def next(self, now: Situation, spent: dict[str, int]) -> list[Attempt]:
        dim, budget, island = now.dim, now.run.budget, now.island_of(Sprint)
        if island is None or budget < _LEAST_BUDGET_A_VARIABLE * dim:
            return []
        available = now.free - int(_LAST_SHARE * budget)
        if self.landscape is Landscape.UNKNOWN and available > 0:
            cap = min(int(_TRIAL_SHARE * budget), max(_TRIAL_A_VARIABLE * dim, _SHORTEST_TRIAL))
            return [Attempt(island, Purpose.SPRINT, cap, cap)]
        if self.landscape is not Landscape.RIDGED or Purpose.REFINE in spent:
            return []
        cap = int(min(_SPRINT_A_VARIABLE * dim, _MOST_SHARE * budget))
        if 2 * available < cap:
            cap = now.free - int(_SPARED_SHARE * budget)
            return [Attempt(island, Purpose.REFINE, cap, cap, radius=_REFINING_RADIUS)] if cap > 0 else []
        is_wide = spent.get(Purpose.SPRINT, 0) < _WIDE_SHARE * budget or not now.run.solver.migrates
        cap = min(cap, available)
        return [Attempt(island, Purpose.SPRINT if is_wide else Purpose.HOP, cap, cap)]

    def review(self, now: Situation, point: np.ndarray, fitness: float) -> None:
        """Take the end of a sprint."""
        self.elites.add(point, fitness, now.box)
        self.sprints += 1
        if self.landscape is Landscape.UNKNOWN and self.sprints > 1:
            if self.elites.mean_distance(now.box) < _FAR_APART:
                self.landscape = Landscape.FUNNEL
            elif self.sprints >= _TRIALS and now.free > 2 * _PROBES:
                self.landscape = Landscape.SCATTERED

    def hear(self, now: Situation) -> None:
        """Take the elites of other lanes. Its own must judge the landscape alone."""
        if self.landscape is Landscape.RIDGED:
            for point, fitness in zip(now.news.elites.points, now.news.elites.fitness.tolist(), strict=True):
                self.elites.add(point, fitness, now.box)

    def probes(self, now: Situation) -> np.ndarray:
        """Points between the elites, and then random ones to compare them with."""
        box, rng, self.landscape = now.box, now.run.stream(now.epoch, 0, 0, 0), Landscape.PROBED
        between = rng.dirichlet([_MIXING] * len(self.elites.points), _PROBES).dot(self.elites.points)
        return np.concatenate([between, rng.uniform(box.lower, box.upper, between.shape)])

    def judge(self, probed: np.ndarray) -> None:
        between, anywhere = np.sort(probed.reshape(2, _PROBES))
        best, middle = self.elites.fitness[0], _PROBES // 2
        is_high = between.item(middle) - best > _RIDGE_HEIGHT * (anywhere.item(middle) - best)
        is_ridged = is_high or np.mean(between[:, None] > anywhere) > _RIDGE_CHANCE
        self.landscape = Landscape.RIDGED if is_ridged else Landscape.FUNNEL

    def region(self, now: Situation) -> Region:
        """Where a hop starts. Another island, or the user, may have found the best point."""
        self.elites.add(now.best_point, now.best.fitness, now.box)
        return self.elites.region(now.box, now.run.stream(now.epoch, 1, 0, 0))
