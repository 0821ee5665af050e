"""The base class of the algorithms that use the sizes of objective values, and not only their order."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from islands.algorithms.abilities import Specialist
from islands.algorithms.base import Algorithm
from islands.support.array_operations import argmin, copied
from islands.support.declared import stores
from islands.support.kernels import shared

# Times the best fitness. A larger value stands for a broken constraint, and no model could span such a step.
_LARGEST_RATIO = 1e30


@stores("exhausted")
@dataclass(eq=False)
class ModelBased(Algorithm, Specialist):
    """An algorithm that models the objective. Left to itself, it starts anew somewhere else once it has converged."""

    reads_constraints: ClassVar[bool] = False
    reads_lattice: ClassVar[bool] = False  # so it is told which variables are discrete, even outside the portfolio
    needs_exact_points: ClassVar[bool] = False  # so a point that is known already must not be swapped for a new one
    batches_per_iteration = None

    def start(self) -> None:
        self.exhausted = False

    def restart_if_exhausted(self) -> None:
        if self.exhausted:
            self.start_lower = self.lower
            self.start_upper = self.upper
            self.start()

    def observe(self, readings: np.ndarray) -> None:
        """Take the raw values of a batch, before `tell`. It is called only if the algorithm `reads_constraints`.

        Each row has the objective's value, and then the constraints' margins, which must be ≤ 0.
        """

    def first_points(self) -> np.ndarray:
        """The first batch: a random sample, or the centre of the starting region if one point is wanted."""
        if self.size == 1 and self.has_region:
            return (self.start_lower + self.start_upper)[None] / 2
        return self.sample(self.size)

    def _keep_best(self, points: np.ndarray, fitness: np.ndarray, is_first: bool) -> int:
        """Make a batch's best point the only member, if the batch is the first or has beaten that. Returns its row."""
        best = argmin(fitness)
        if is_first or fitness[best] < self.fitness[0]:
            self.x = copied(points[best : best + 1])
            self.fitness = copied(fitness[best : best + 1])
        return best

    def converged(self) -> bool:
        return self.exhausted

    @property
    def has_region(self) -> bool:
        """Whether the starting region is smaller than the box."""
        return bool((self.start_upper - self.start_lower < self.upper - self.lower).any())

    def to_unit(self, x: np.ndarray) -> np.ndarray:
        return (x - self.lower) / (self.upper - self.lower)

    def from_unit(self, unit: np.ndarray) -> np.ndarray:
        return self.lower + unit * (self.upper - self.lower)


@shared
def within_reach(fitness: Any, best: float) -> Any:
    """Whether each of the values is close enough in size to `best` to be modelled together with it."""
    return fitness / _LARGEST_RATIO < (max(abs(best), 1.0) if best < np.inf else -np.inf)
