"""Many short searches, for a landscape whose good basins lie far apart.

A few sprints over the whole box show what kind of landscape it is. If they end near each other, or with no ridge
between them, it is one funnel, and one large population does best. If not, more sprints follow. Later ones hop: they
keep some variables of the best point, and search the others anew.
"""

import itertools
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from islands.algorithms.evolution.sprint import Sprint
from islands.archipelago.allocation.attempts import Attempt, Purpose
from islands.archipelago.allocation.planning import Situation
from islands.support.declared import stores

_LEAST_BUDGET_A_VARIABLE = 1_500  # with less, no sprint would have time to settle
_TRIALS = 3  # sprints that decide. Two will do if they end near each other.
_TRIAL_A_VARIABLE, _SHORTEST_TRIAL = 200, 4_000  # evaluations. They are wasted in a funnel.
_SPRINT_SHARE = 0.08  # of the budget, like the next two. Many short searches beat a few long ones here.
_WIDE_SHARE = 0.35  # for sprints over the whole box, before the hops
_LAST_SHARE = 0.15  # left for taking the best basin to its bottom

# Distances are root mean squares over the variables, in widths of the box. Between random points, it is about 0.4.
_SAME_BASIN, _FAR_APART = 0.02, 0.18
_KEPT_SHARE, _KEPT_RADIUS = 0.6, 0.05  # of a hop's variables, and how far those may start from the best point's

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


@stores("landscape sprints points fitness", tag="hopping")
@dataclass
class Hopping:
    """Proposes the sprints, and keeps an elite for each basin that the trials found."""

    landscape: Landscape = Landscape.UNKNOWN
    sprints: int = 0
    points: list[np.ndarray] = field(default_factory=list)  # best first
    fitness: list[float] = field(default_factory=list)

    def next(self, now: Situation, spent: dict[str, int]) -> list[Attempt]:
        dim, budget, island = now.dim, now.run.budget, now.island_of(Sprint)
        if island is None or budget < _LEAST_BUDGET_A_VARIABLE * dim or now.free < _LAST_SHARE * budget:
            return []
        cap = int(_SPRINT_SHARE * budget)
        if self.landscape is Landscape.UNKNOWN:
            cap = min(cap, max(_TRIAL_A_VARIABLE * dim, _SHORTEST_TRIAL))
        elif self.landscape is not Landscape.RIDGED:
            return []
        is_wide = spent.get(Purpose.SPRINT, 0) < _WIDE_SHARE * budget
        return [Attempt(island, Purpose.SPRINT if is_wide else Purpose.HOP, cap, cap)]

    def review(self, now: Situation, point: np.ndarray, fitness: float) -> None:
        """Take the end of a sprint."""
        if self.landscape is not Landscape.UNKNOWN:
            return
        widths = now.box.widths
        entries = sorted([*zip(self.fitness, self.points, strict=True), (fitness, point)], key=lambda each: each[0])
        self.points, self.fitness, self.sprints = [], [], self.sprints + 1
        for value, each in entries:
            if all(_distance(each, other, widths) > _SAME_BASIN for other in self.points):
                self.points.append(each)
                self.fitness.append(value)
        if self.sprints > 1:
            distances = [_distance(*pair, widths) for pair in itertools.combinations(self.points, 2)]
            if not distances or np.mean(distances) < _FAR_APART:
                self.landscape = Landscape.FUNNEL
            elif self.sprints >= _TRIALS and now.free > 2 * _PROBES:
                self.landscape = Landscape.SCATTERED

    def probes(self, now: Situation) -> np.ndarray:
        """Points between the elites, and then random ones to compare them with."""
        box, rng, self.landscape = now.box, now.run.stream(now.epoch, 0, 0, 0), Landscape.PROBED
        between = rng.dirichlet([_MIXING] * len(self.points), _PROBES).dot(self.points)
        return np.concatenate([between, rng.uniform(box.lower, box.upper, between.shape)])

    def judge(self, probed: np.ndarray) -> None:
        between, anywhere = np.sort(probed.reshape(2, _PROBES))
        best, middle = self.fitness[0], _PROBES // 2
        is_high = between.item(middle) - best > _RIDGE_HEIGHT * (anywhere.item(middle) - best)
        is_ridged = is_high or np.mean(between[:, None] > anywhere) > _RIDGE_CHANCE
        self.landscape = Landscape.RIDGED if is_ridged else Landscape.FUNNEL

    def radii(self, now: Situation) -> np.ndarray:
        """Where a hop starts: some variables near the best point's, and the others anywhere."""
        return np.where(now.run.stream(now.epoch, 1, 0, 0).random(now.dim) < _KEPT_SHARE, _KEPT_RADIUS, 1)


def _distance(one: np.ndarray, other: np.ndarray, widths: np.ndarray) -> float:
    return float(np.sqrt(np.mean(((one - other) / widths) ** 2)))
