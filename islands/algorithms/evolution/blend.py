"""An evolution for a middling budget. It mixes three kinds of move, so that no kind of landscape defeats it."""

import math
from dataclasses import dataclass

import numpy as np

from islands.algorithms.abilities import SharesPoints, Specialist
from islands.algorithms.evolution.shrinking import ShrinkingEvolution
from islands.support.declared import stores

Array = np.ndarray

_MEMBERS, _MORE_A_VARIABLE, _FOR_A_VARIABLE = 20, 2, 200  # at so many evaluations. They grow with the budget's root.
_MOST_MEMBERS = 1_000
_MEMBERS_A_MOVE = 10  # a batch has one move of each kind for so many members. Small batches build on gains sooner.
_KINDS = 3
_LAST_OF_A_WIDTH = 0.3  # the members that a shared population shrinks to
_GREED = 3  # the power of a uniform draw that gives a leader's rank
_STEP, _STEP_SCATTER, _LEAST_STEP = 0.6, 0.15, 0.1  # of a differential move
_ELITE_SHARE, _FOLLOWING, _MOMENTUM = 0.4, 0.2, 3  # the trail follows the elite's centre, and draws run ahead of it
_WIDENING = 1.1  # of the members' spread, which selection shrinks
_MOST_BORROWED = 0.6  # of the variables


@stores("beaten trail parents crowd")
@dataclass(eq=False)
class Blend(ShrinkingEvolution, Specialist, SharesPoints):
    """Differential steps and normal draws follow valleys in any direction, and push out the worst members.

    The third move gives a leader some variables of other members. It competes only with that leader, or its many
    near copies would crowd out the rest.

    Args:
        population: The first number of members, which shrinks to six.
    """

    minimum_population = 6
    most_variables = 100  # in the portfolio

    def default_population(self, dim: int, budget: int) -> int:
        wanted = (_MEMBERS + _MORE_A_VARIABLE * dim) * math.sqrt(budget / (_FOR_A_VARIABLE * dim))
        return int(min(wanted, _MOST_MEMBERS))

    def start(self) -> None:
        self.beaten, self.trail = np.empty((0, len(self.lower))), np.zeros(len(self.lower))
        self.parents = np.empty(0, int)
        self.crowd = 0  # the first number of members, if other lanes help to find them

    def ask(self) -> Array:
        x, n = self.x, len(self.x)
        if n == 0:
            return self.sample(self.size)
        count = max(0 if self.crowd else round(n / _MEMBERS_A_MOVE), -(-self._width // _KINDS))
        leaders = (self.rng.random((3, count)) ** _GREED * n).astype(int)
        movers = self.rng.integers(n, size=count)
        self.parents = np.concatenate([movers, leaders[1], leaders[2]])
        moves = self._stepped(x[movers], x[leaders[0]]), self._drawn(count), self._crossed(x[leaders[2]])
        points = np.concatenate(moves)
        if self.crowd:  # a lane's leg is in whole batches of its width
            points, self.parents = points[: self._width], self.parents[: self._width]
        inside = np.clip(points, self.lower, self.upper)
        return inside + (inside != points) * self.uniform(*points.shape) * (x[self.parents] - inside)

    def tell(self, points: Array, fitness: Array) -> None:
        if len(self.x) == 0:
            self._keep_best(points, fitness, len(points))
            self.beaten, self.trail = self.x.copy(), self.x.mean(axis=0)
            return
        free = min(2 * -(-len(points) // _KINDS), len(points))
        for i, parent in enumerate(self.parents[free:].tolist(), free):
            if fitness[i] < self.fitness[parent]:
                self.x[parent], self.fitness[parent] = points[i], fitness[i]
        x, fitness = np.concatenate([points[:free], self.x]), np.concatenate([fitness[:free], self.fitness])
        order, size = fitness.argsort(kind="stable"), self._next_size()
        gone = order[size:][order[size:] >= free]
        self.beaten[self.rng.integers(len(self.beaten), size=len(gone))] = x[gone]
        self.x, self.fitness = x[order[:size]], fitness[order[:size]]

    def share_population(self, size: int) -> None:
        self.crowd = size

    def absorb(self, points: Array, fitness: Array) -> None:
        if len(fitness):
            self._keep_best(np.concatenate([self.x, points]), np.append(self.fitness, fitness), self._next_size())

    def _next_size(self) -> int:
        if not self.crowd:
            return super()._next_size()
        last = max(_LAST_OF_A_WIDTH * self._width, self.minimum_population)
        return max(round(self.crowd + (last - self.crowd) * self.progress), self.minimum_population)

    def _stepped(self, movers: Array, leaders: Array) -> Array:
        count, rng = len(movers), self.rng
        step = np.clip(_STEP + _STEP_SCATTER * rng.standard_cauchy((count, 1)), _LEAST_STEP, 1)
        pool = self.x if rng.random() < 0.5 else self.beaten
        ahead, behind = self.x[rng.integers(len(self.x), size=count)], pool[rng.integers(len(pool), size=count)]
        return movers + step * (leaders - movers + ahead - behind)

    def _drawn(self, count: int) -> Array:
        x, n = self.x, len(self.x)
        centre = x[: max(int(_ELITE_SHARE * n), 2)].mean(axis=0)
        self.trail = self.trail + _FOLLOWING * (centre - self.trail)
        weights = self.rng.standard_normal((count, n)) * (_WIDENING / math.sqrt(n))
        return centre + _MOMENTUM * self.rng.random((count, 1)) * (centre - self.trail) + weights @ (x - x.mean(axis=0))

    def _crossed(self, leaders: Array) -> Array:
        count, dim = leaders.shape
        donor, ahead, behind = self.x[self.rng.integers(len(self.x), size=(3, count))]
        draws = self.uniform(count, dim)
        draws[np.arange(count), self.rng.integers(dim, size=count)] = -1  # one variable always changes
        return np.where(draws < _MOST_BORROWED * self.rng.random((count, 1)), donor + (ahead - behind) / 2, leaders)
