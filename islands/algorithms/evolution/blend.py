"""A multi-operator differential evolution for middling budgets.

It mixes three operators, so that no kind of landscape defeats it.
"""

import math
from dataclasses import dataclass

import numpy as np

from islands.algorithms.abilities import SharesPoints, Specialist
from islands.algorithms.evolution.shrinking import ShrinkingEvolution
from islands.support.declared import stores

Array = np.ndarray

# The default population is _MEMBERS + _MORE_A_VARIABLE D at the reference budget, and grows with the budget's root.
_MEMBERS = 20
_MORE_A_VARIABLE = 2
_REFERENCE_BUDGET = 200  # evaluations a variable
_MOST_MEMBERS = 1_000
_MEMBERS_A_MOVE = 10  # a batch has one move of each kind for so many members. Small batches build on gains sooner.
_KINDS = 3  # of move
_LAST_OF_A_WIDTH = 0.3  # the members that a shared population shrinks to, as a share of the batch size
_GREED = 3  # the power of a uniform draw that gives a leader's rank
_STEP = 0.6  # the median scale factor F of a differential move
_STEP_SCATTER = 0.15  # the scale of F's Cauchy distribution
_LEAST_STEP = 0.1  # the lowest F
_ELITE_SHARE = 0.4  # of the members, whose centre the normal draws are made around
_FOLLOWING = 0.2  # the rate at which a moving average follows that centre
_MOMENTUM = 3  # draws run ahead of the centre by up to so many times its lead over the average
_WIDENING = 1.1  # of the members' spread, which selection shrinks
_MOST_BORROWED = 0.6  # the highest crossover rate


@stores("parents", beaten="archive", trail="average", crowd="shared_size")
@dataclass(eq=False)
class Blend(ShrinkingEvolution, Specialist, SharesPoints):
    """A multi-operator differential evolution: differential steps, normal draws and crossover.

    The first two follow valleys in any direction, and push out the worst members. The third gives a leader some
    variables of other members. It competes only with that leader, or its many near copies would crowd out the rest.

    Args:
        population: The first number of members, which shrinks to six.
    """

    minimum_population = 6
    most_variables = 200  # in the default search

    def default_population(self, dim: int, budget: int) -> int:
        wanted = (_MEMBERS + _MORE_A_VARIABLE * dim) * math.sqrt(budget / (_REFERENCE_BUDGET * dim))
        return int(min(wanted, _MOST_MEMBERS))

    def start(self) -> None:
        self.archive = np.empty((0, len(self.lower)))  # of former members
        self.average = np.zeros(len(self.lower))  # a moving average of the elite's centre
        self.parents = np.empty(0, int)
        self.shared_size = 0  # the first number of members, if other islands help to find them

    def ask(self) -> Array:
        x = self.x
        n = len(self.x)
        if n == 0:
            return self.sample(self.size)
        count = -(-self._width // _KINDS)  # moves of each kind
        if not self.shared_size:
            count = max(round(n / _MEMBERS_A_MOVE), count)
        leaders = (self.rng.random((3, count)) ** _GREED * n).astype(int)
        movers = self.rng.integers(n, size=count)
        self.parents = np.concatenate([movers, leaders[1], leaders[2]])
        stepped = self._stepped(x[movers], x[leaders[0]])
        drawn = self._drawn(count)
        crossed = self._crossed(x[leaders[2]])
        points = np.concatenate([stepped, drawn, crossed])
        if self.shared_size:  # an island's epoch is made of whole batches of its width
            points = points[: self._width]
            self.parents = self.parents[: self._width]
        inside = np.clip(points, self.lower, self.upper)
        # A variable that left the box goes to a random place between the bound and its parent.
        retreat = np.where(inside != points, self.uniform(*points.shape), 0.0)
        return inside + retreat * (x[self.parents] - inside)

    def tell(self, points: Array, fitness: Array) -> None:
        if len(self.x) == 0:
            self._keep_best(points, fitness, len(points))
            self.archive = self.x.copy()
            self.average = self.x.mean(axis=0)
            return
        free = min(2 * -(-len(points) // _KINDS), len(points))  # the points that compete with all members
        for i, parent in enumerate(self.parents[free:].tolist(), free):
            if fitness[i] < self.fitness[parent]:
                self.x[parent] = points[i]
                self.fitness[parent] = fitness[i]
        x = np.concatenate([points[:free], self.x])
        fitness = np.concatenate([fitness[:free], self.fitness])
        order = fitness.argsort(kind="stable")
        size = self._next_size()
        gone = order[size:][order[size:] >= free]
        self.archive[self.rng.integers(len(self.archive), size=len(gone))] = x[gone]
        self.x = x[order[:size]]
        self.fitness = fitness[order[:size]]

    def share_population(self, size: int) -> None:
        self.shared_size = size

    def absorb(self, points: Array, fitness: Array) -> None:
        if len(fitness):
            self._keep_best(np.concatenate([self.x, points]), np.append(self.fitness, fitness), self._next_size())

    def _next_size(self) -> int:
        if not self.shared_size:
            return super()._next_size()
        last = max(_LAST_OF_A_WIDTH * self._width, self.minimum_population)
        return max(round(self.shared_size + (last - self.shared_size) * self.progress), self.minimum_population)

    def _stepped(self, movers: Array, leaders: Array) -> Array:
        """Differential steps: each mover goes toward its leader, plus the difference of two other points."""
        count = len(movers)
        rng = self.rng
        step = np.clip(_STEP + _STEP_SCATTER * rng.standard_cauchy((count, 1)), _LEAST_STEP, 1)
        pool = self.x if rng.random() < 0.5 else self.archive
        ahead = self.x[rng.integers(len(self.x), size=count)]
        behind = pool[rng.integers(len(pool), size=count)]
        return movers + step * (leaders - movers + ahead - behind)

    def _drawn(self, count: int) -> Array:
        """Normal draws with the members' covariance, around a point ahead of the elite's centre."""
        x = self.x
        n = len(self.x)
        centre = x[: max(int(_ELITE_SHARE * n), 2)].mean(axis=0)
        self.average = self.average + _FOLLOWING * (centre - self.average)
        weights = self.rng.standard_normal((count, n)) * (_WIDENING / math.sqrt(n))
        ahead = _MOMENTUM * self.rng.random((count, 1)) * (centre - self.average)
        return centre + ahead + weights @ (x - x.mean(axis=0))

    def _crossed(self, leaders: Array) -> Array:
        """Binomial crossover of each leader with a mutant of three random members."""
        count, dim = leaders.shape
        donor, ahead, behind = self.x[self.rng.integers(len(self.x), size=(3, count))]
        draws = self.uniform(count, dim)
        draws[np.arange(count), self.rng.integers(dim, size=count)] = -1  # one variable always changes
        return np.where(draws < _MOST_BORROWED * self.rng.random((count, 1)), donor + (ahead - behind) / 2, leaders)
