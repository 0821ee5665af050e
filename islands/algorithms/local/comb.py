"""A coordinate search with a global line search, which splits intervals as STEP does (Swarzberg et al., 1994).

Departure: it also tries the vertex of the parabola through each promising dip.
"""

import math
from dataclasses import dataclass

import numpy as np

from islands.algorithms.model_based import ModelBased
from islands.support.declared import stores
from islands.support.kernels import greater, kernel, lesser

Array = np.ndarray

_GRID = 12  # the first points on a line
_ROUNDS_IF_SMOOTH = 1  # further batches on a line with one minimum
_MOST_ROUNDS = 8  # further batches on a line with several
_SPLITS = 6  # intervals that are halved in a batch
_DIPS = 5  # local minima that are refined in a batch
_TARGET_GAIN = 1e-3  # of the line's range of values: what an interval must be able to beat the best by
_NARROWEST = 1e-7  # of the box
_NO_VALUE = 1e150  # from here, a fitness means no value or a broken constraint. The line counts as merely high there.


@stores("variable rounds places heights")
@dataclass(eq=False)
class Comb(ModelBased):
    """A STEP-like coordinate search, which has converged after one pass over the variables.

    It finds the lowest of many ripples where variables hardly interact.

    Args:
        population: How many random points it starts from the best of. With 1 and a region, it starts at the centre.
    """

    most_variables = 10_000

    def default_population(self, dim: int, budget: int) -> int:
        return _GRID

    def start(self) -> None:
        super().start()
        self.variable = -1  # the one being searched, or -1 before the start is chosen
        self.rounds = 0
        self.places = np.empty(0)  # the points evaluated on its line, from 0 to 1 and in order
        self.heights = np.empty(0)  # their fitness

    def ask(self) -> Array:
        self.restart_if_exhausted()
        if self.variable < 0:
            return self.first_points()
        if self.rounds:
            places = np.empty(_SPLITS + _DIPS + 2)
            scratch = np.empty((4, len(self.places)))
            places = places[: _refine(places, self.places, self.heights, scratch)]
            if not len(places):
                places = self.rng.random(1)
        else:
            places = (np.arange(_GRID) + self.rng.random(_GRID)) / _GRID
        points = self.x.repeat(len(places), axis=0)
        j = self.variable
        points[:, j] = self.lower.item(j) + places * (self.upper.item(j) - self.lower.item(j))
        return points

    def tell(self, points: Array, fitness: Array) -> None:
        j = self.variable
        self._keep_best(points, fitness, is_first=j < 0)
        if j >= 0:
            places = np.concatenate([self.places, points[:, j]])
            heights = np.concatenate([self.heights, fitness])
            count = _sort_in(places, heights, len(self.places), self.lower.item(j), self.upper.item(j))
            self.places = places[:count]
            self.heights = heights[:count]
            self.rounds += 1
        if j < 0 or self.rounds > (_MOST_ROUNDS if _is_rippled(self.heights) else _ROUNDS_IF_SMOOTH):
            self.variable = j + 1
            self.rounds = 0
            self.exhausted = self.variable == len(self.lower)
            self.places = self.to_unit(self.x)[0, self.variable : self.variable + 1]
            self.heights = self.fitness.copy()

    def spread(self) -> float:
        """Infinity, since the next variable may bring any gain."""
        return np.inf


@kernel
def _sort_in(places: Array, heights: Array, count: int, lower: float, upper: float) -> int:
    """Insert the new places among the first `count`, which are in order, and return how many are distinct.

    The new ones are scaled to the unit interval first.
    """
    for new in range(count, len(places)):
        place = (places[new] - lower) / (upper - lower)
        height = heights[new]
        slot = count
        while slot and places[slot - 1] > place:
            slot -= 1
        if not (slot and places[slot - 1] == place):
            for i in range(count, slot, -1):
                places[i] = places[i - 1]
                heights[i] = heights[i - 1]
            places[slot] = place
            heights[slot] = height
            count += 1
    return count


@kernel
def _is_rippled(heights: Array) -> bool:
    """Whether the values fall again after having risen, so that the line has more than one minimum."""
    has_risen = False
    for i in range(1, len(heights)):
        if has_risen and heights[i] < heights[i - 1]:
            return True
        has_risen |= heights[i] > heights[i - 1]
    return False


@kernel
def _take_least(chosen: Array, count: int, most: int, places: Array, costs: Array) -> int:
    """Add up to `most` places of the lowest finite cost to the `count` already chosen, and return the new count."""
    for _ in range(most):
        best = 0
        for i in range(len(costs)):
            if costs[i] < costs[best]:
                best = i
        if costs[best] < np.inf:
            chosen[count] = places[best]
            costs[best] = np.inf
            count += 1
    return count


@kernel
def _refine(chosen: Array, x: Array, heights: Array, scratch: Array) -> int:
    """Choose the next places on the line, and return how many there are.

    They are the middles of the intervals of least difficulty in STEP's sense, the vertices of the deepest dips, and any
    end that the line falls to.
    """
    n = len(x)
    y = scratch[0]
    roots = scratch[1]
    places = scratch[2]
    costs = scratch[3]
    lowest = np.inf
    highest = -np.inf
    for i in range(n):
        if heights[i] < _NO_VALUE:
            lowest = lesser(lowest, heights[i])
            highest = greater(highest, heights[i])
    span = greater(highest - lowest, 0.0)
    for i in range(n):
        y[i] = heights[i] - lowest if heights[i] < _NO_VALUE else span
        roots[i] = math.sqrt(y[i] + _TARGET_GAIN * (span or 1.0))
        costs[i] = np.inf
    for i in range(n - 1):
        width = x[i + 1] - x[i]
        places[i] = x[i] + width / 2
        costs[i] = -width / (roots[i] + roots[i + 1]) * (width > _NARROWEST)  # branch-free, for speed
    count = _take_least(chosen, np.int64(0), _SPLITS if _is_rippled(heights) else 1, places, costs)
    for i in range(n):
        costs[i] = np.inf
        if 0 < i < n - 1 and y[i - 1] > y[i] < y[i + 1]:
            before = (y[i] - y[i - 1]) / (x[i] - x[i - 1])
            after = (y[i + 1] - y[i]) / (x[i + 1] - x[i])
            bend = (after - before) / (x[i + 1] - x[i - 1])
            places[i] = (x[i - 1] + x[i] - before / bend) / 2
            if abs(places[i] - x[i]) > _NARROWEST:
                costs[i] = y[i] - bend * (places[i] - x[i]) ** 2
    count = _take_least(chosen, count, np.int64(_DIPS), places, costs)
    for end in range(2):
        if y[end * (n - 1)] == 0 and x[end * (n - 1)] != end:
            chosen[count] = end
            count += 1
    return count
