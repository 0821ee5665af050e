"""The base class of L-SHADE and L-SRTDE: a ranked population that shrinks linearly to four over the budget."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from islands.algorithms.base import RESOLUTION, Algorithm, in_widths, resolution_at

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
        best = self.fitness.item(0)
        return self.fitness.item(len(self.fitness) // 2) - best if best < math.inf else 0.0

    def converged(self) -> bool:
        # The members are ranked, so two of them settle nearly every case.
        best = self.fitness.item(0)
        worst = self.fitness.item(-1)
        first = self.x.item(0, 0)
        last = self.x.item(-1, 0)
        ends_apart = abs(last - first) > resolution_at(first, self.upper.item(0) - self.lower.item(0))
        return not (ends_apart and worst - best > RESOLUTION * abs(best)) and super().converged()

    def _next_size(self) -> int:
        wanted = self.size + (self.minimum_population - self.size) * self.progress
        return min(len(self.x), max(in_widths(wanted, self._width), self.minimum_population))

    def _keep_best(self, x: np.ndarray, fitness: np.ndarray, size: int) -> None:
        """Make the best `size` of these points the members, in order."""
        ranking = fitness.argsort()[:size]
        self.x = x.take(ranking, axis=0)
        self.fitness = fitness[ranking]
