"""The grey wolf optimizer: Mirjalili, Mirjalili and Lewis, Advances in Engineering Software 69, 2014, Eqs. 3.1-3.7."""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.base import Algorithm
from islands.support.declared import stores

_LEADERS = 3


@stores("leaders leaders_fitness")
@dataclass(eq=False)
class GWO(Algorithm):
    """The grey wolf optimizer: each wolf moves to the mean of points ever closer around the three best so far.

    Its steps grow with the leaders' distance from zero, so it does best where the minimum is at the origin.
    """

    minimum_population = _LEADERS

    def start(self) -> None:
        self.leaders = self.x.copy()
        self.leaders_fitness = self.fitness.copy()

    def ask(self) -> np.ndarray:
        if not len(self.x):
            return self.sample(self.size)
        a = 2 * (1 - self.progress)
        total = np.zeros_like(self.x)
        for leader in self.leaders:
            distance = np.abs(2 * self.uniform(*self.x.shape) * leader - self.x)
            total += leader - a * (2 * self.uniform(*self.x.shape) - 1) * distance
        return total / _LEADERS

    def tell(self, points: np.ndarray, fitness: np.ndarray) -> None:
        self.x = points.copy()
        self.fitness = fitness.copy()
        self._promote(points, fitness)

    def admit(self, slot: int, point: np.ndarray, fitness: float) -> None:
        super().admit(slot, point, fitness)
        self._promote(point[None], np.array([fitness]))

    def _promote(self, points: np.ndarray, fitness: np.ndarray) -> None:
        """Keep the three best of the leaders and these points as the leaders."""
        points = np.concatenate([self.leaders, points])
        fitness = np.concatenate([self.leaders_fitness, fitness])
        order = fitness.argsort(kind="stable")[:_LEADERS]
        self.leaders = points[order]
        self.leaders_fitness = fitness[order]
