"""What the methods share that go by the size of values, and not only by their order."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from islands.algorithms.abilities import Specialist
from islands.algorithms.base import Algorithm
from islands.support.declared import stores

_WALL = 1e30  # times the best fitness. No model spans such a step, which is how a broken constraint shows.


@stores("exhausted")
@dataclass(eq=False)
class ModelBased(Algorithm, Specialist):
    """An algorithm that models the objective. Left to itself, it starts anew somewhere else once it has converged."""

    reads_constraints: ClassVar[bool] = False
    needs_exact_points: ClassVar[bool] = False  # so a point that is known already must not be swapped for a new one
    batches_per_iteration = None

    def start(self) -> None:
        self.exhausted = False

    def restart_if_exhausted(self) -> None:
        if self.exhausted:
            self.start_lower, self.start_upper = self.lower, self.upper
            self.start()

    def observe(self, readings: np.ndarray) -> None:
        """If it `reads_constraints`, this comes before `tell`. A row has a value, then margins that must be ≤ 0."""

    def first_points(self) -> np.ndarray:
        """A sample to start from the best of. A single point in a region is the region's centre."""
        is_given = self.size == 1 and self.has_region
        return (self.start_lower + self.start_upper)[None] / 2 if is_given else self.sample(self.size)

    def converged(self) -> bool:
        return self.exhausted

    @property
    def has_region(self) -> bool:
        return bool((self.start_upper - self.start_lower < self.upper - self.lower).any())

    def to_unit(self, x: np.ndarray) -> np.ndarray:
        return (x - self.lower) / (self.upper - self.lower)

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        return self.lower + unit * (self.upper - self.lower)


def within_reach(fitness: np.ndarray, best: float) -> np.ndarray:
    """Which of the values a model that holds `best` can use."""
    return fitness / _WALL < max(abs(best), 1.0) if best < np.inf else np.zeros(len(fitness), bool)
