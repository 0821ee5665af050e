"""A global line search along one variable at a time, which splits intervals as STEP does (Swarzberg et al., 1994).

Departure: it also tries the vertex of the parabola through each promising dip.
"""

import math
from dataclasses import dataclass

import numpy as np

from islands.algorithms.model_based import ModelBased
from islands.support.declared import stores
from islands.support.kernels import greater, kernel, lesser

Array = np.ndarray

_GRID, _ROUNDS_IF_SMOOTH, _MOST_ROUNDS = 12, 1, 8  # the first points on a line, and the batches after those
_SPLITS, _DIPS = 6, 5  # in a batch
_HOPE = 1e-3  # of the line's range of values: what an interval must be able to beat the best by
_NARROWEST = 1e-7  # of the box
_NO_VALUE = 1e150  # or a broken constraint. The line counts as merely high there.


@stores("variable rounds places heights")
@dataclass(eq=False)
class Comb(ModelBased):
    """It finds the lowest of many ripples where variables hardly interact, and has converged after one pass.

    Args:
        population: How many random points it starts from the best of. With 1 and a region, it starts at the centre.
    """

    most_variables = 10_000

    def default_population(self, dim: int, budget: int) -> int:
        return _GRID

    def start(self) -> None:
        super().start()
        self.variable, self.rounds, self.places, self.heights = -1, 0, np.empty(0), np.empty(0)

    def ask(self) -> Array:
        self.restart_if_exhausted()
        if self.variable < 0:
            return self.first_points()
        if self.rounds:
            places, scratch = np.empty(_SPLITS + _DIPS + 2), np.empty((4, len(self.places)))
            places = places[: _refine(places, self.places, self.heights, scratch)]
            places = places if len(places) else self.rng.random(1)
        else:
            places = (np.arange(_GRID) + self.rng.random(_GRID)) / _GRID
        points, j = self.x.repeat(len(places), axis=0), self.variable
        points[:, j] = self.lower.item(j) + places * (self.upper.item(j) - self.lower.item(j))
        return points

    def tell(self, points: Array, fitness: Array) -> None:
        best, j = fitness.argmin(), self.variable
        if j < 0 or fitness[best] < self.fitness[0]:
            self.x, self.fitness = points[best : best + 1].copy(), fitness[best : best + 1].copy()
        if j >= 0:
            places, heights = np.concatenate([self.places, points[:, j]]), np.concatenate([self.heights, fitness])
            count = _sort_in(places, heights, len(self.places), self.lower.item(j), self.upper.item(j))
            self.places, self.heights, self.rounds = places[:count], heights[:count], self.rounds + 1
        if j < 0 or self.rounds > (_MOST_ROUNDS if _is_rippled(self.heights) else _ROUNDS_IF_SMOOTH):
            self.variable, self.rounds = j + 1, 0
            self.exhausted = self.variable == len(self.lower)
            self.places = self.to_unit(self.x)[0, self.variable : self.variable + 1]
            self.heights = self.fitness.copy()

    def spread(self) -> float:
        """The next variable may bring any gain."""
        return np.inf


@kernel
def _sort_in(places: Array, heights: Array, count: int, lower: float, upper: float) -> int:
    """The first `count` are in order, and the rest are not yet in the unit box. Returns how many are distinct."""
    for new in range(count, len(places)):
        place, height, slot = (places[new] - lower) / (upper - lower), heights[new], count
        while slot and places[slot - 1] > place:
            slot -= 1
        if not (slot and places[slot - 1] == place):
            for i in range(count, slot, -1):
                places[i], heights[i] = places[i - 1], heights[i - 1]
            places[slot], heights[slot], count = place, height, count + 1
    return count


@kernel
def _is_rippled(heights: Array) -> bool:
    has_risen = False
    for i in range(1, len(heights)):
        if has_risen and heights[i] < heights[i - 1]:
            return True
        has_risen |= heights[i] > heights[i - 1]
    return False


@kernel
def _take_least(chosen: Array, count: int, most: int, places: Array, costs: Array) -> int:
    """Adds so many places to the `count` chosen, in the order of their costs, as far as those are finite."""
    for _ in range(most):
        best = 0
        for i in range(len(costs)):
            best = i if costs[i] < costs[best] else best
        if costs[best] < np.inf:
            chosen[count], costs[best], count = places[best], np.inf, count + 1
    return count


@kernel
def _refine(chosen: Array, x: Array, heights: Array, scratch: Array) -> int:
    """The middles of the easiest intervals, the vertices of the deepest dips, and an end that the line falls to."""
    n, y, roots, places, costs = len(x), scratch[0], scratch[1], scratch[2], scratch[3]
    lowest, highest = np.inf, -np.inf
    for i in range(n):
        if heights[i] < _NO_VALUE:
            lowest, highest = lesser(lowest, heights[i]), greater(highest, heights[i])
    span = greater(highest - lowest, 0.0)
    for i in range(n):
        y[i] = heights[i] - lowest if heights[i] < _NO_VALUE else span
        roots[i], costs[i] = math.sqrt(y[i] + _HOPE * (span or 1.0)), np.inf
    for i in range(n - 1):
        width = x[i + 1] - x[i]
        places[i], costs[i] = x[i] + width / 2, -width / (roots[i] + roots[i + 1]) * (width > _NARROWEST)
    count = _take_least(chosen, np.int64(0), _SPLITS if _is_rippled(heights) else 1, places, costs)
    for i in range(n):
        costs[i] = np.inf
        if 0 < i < n - 1 and y[i - 1] > y[i] < y[i + 1]:
            before, after = (y[i] - y[i - 1]) / (x[i] - x[i - 1]), (y[i + 1] - y[i]) / (x[i + 1] - x[i])
            bend = (after - before) / (x[i + 1] - x[i - 1])
            places[i] = (x[i - 1] + x[i] - before / bend) / 2
            costs[i] = y[i] - bend * (places[i] - x[i]) ** 2 if abs(places[i] - x[i]) > _NARROWEST else np.inf
    count = _take_least(chosen, count, np.int64(_DIPS), places, costs)
    for end in range(2):
        if y[end * (n - 1)] == 0 and x[end * (n - 1)] != end:
            chosen[count], count = end, count + 1
    return count
