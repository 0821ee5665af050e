"""The base class of L-SHADE and L-SRTDE: a ranked population that shrinks linearly to four over the budget."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from islands.algorithms.base import RESOLUTION, Algorithm, has_collapsed, in_widths, resolution_at
from islands.support.array_operations import taken
from islands.support.python_calls import argsort

_PUBLISHED_BUDGET = 10_000  # evaluations a variable, for which the papers chose their sizes
_GENERATIONS_AT_FULL_SIZE = 100  # that the budget must pay for, because the parameters take that long to adapt
_SMALLEST_DEFAULT = 10  # fewer members offer too few differences
_LARGEST_DEFAULT = 2_000  # bounds the memory in high dimensions


@dataclass(eq=False)
class ShrinkingEvolution(Algorithm):
    """A differential evolution whose members are always in order, with the best first."""

    minimum_population = 4
    batches_per_iteration = None
    members_per_variable: ClassVar[int]

    def default_population(self, dim: int, budget: int) -> int:
        """The published size at the published budget of 10,000 D; fewer where that would leave too few generations."""
        affordable = self.members_per_variable * dim * math.sqrt(budget / (_PUBLISHED_BUDGET * dim))
        adaptable = max(budget // _GENERATIONS_AT_FULL_SIZE, _SMALLEST_DEFAULT)
        return int(min(self.members_per_variable * dim, affordable, adaptable, _LARGEST_DEFAULT))

    def admit(self, slot: int, point: np.ndarray, fitness: float) -> None:
        super().admit(slot, point, fitness)
        self._keep_best(self.x, self.fitness, len(self.x))

    def spread(self) -> float:
        fitness = self.fitness
        best = float(fitness[0])
        return float(fitness[len(fitness) // 2]) - best if best < math.inf else 0.0

    def converged(self) -> bool:
        # The members are ranked, so two of them settle nearly every case.
        x = self.x
        fitness = self.fitness
        ends_apart = abs(x[-1, 0] - x[0, 0]) > resolution_at(abs(x[0, 0]), self.upper[0] - self.lower[0])
        if ends_apart and fitness[-1] - fitness[0] > RESOLUTION * abs(fitness[0]):
            return False
        return has_collapsed(x, fitness, self.lower, self.upper)

    def _next_size(self) -> int:
        wanted = self.size + (self.minimum_population - self.size) * self.progress
        return min(len(self.x), max(in_widths(wanted, self._width), self.minimum_population))

    def _keep_best(self, x: np.ndarray, fitness: np.ndarray, size: int) -> None:
        """Make the best `size` of these points the members, in order."""
        ranking = argsort(fitness)[:size]
        self.x = taken(x, ranking)
        self.fitness = taken(fitness, ranking)
