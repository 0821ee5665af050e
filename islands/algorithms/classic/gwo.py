"""The grey wolf optimizer: Mirjalili, Mirjalili and Lewis, Advances in Engineering Software 69, 2014, Eqs. 3.1-3.7."""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.base import Algorithm
from islands.support.declared import stores

_LEADERS = 3


@stores("leaders leaders_fitness")
@dataclass(eq=False)
class GWO(Algorithm):
    """Every wolf moves to the mean of three points around the three best so far, ever more closely.

    Its steps grow with the leaders' distance from zero, so it does best where the minimum is at the origin.
    """

    minimum_population = _LEADERS

    def start(self) -> None:
        self.leaders, self.leaders_fitness = self.x.copy(), self.fitness.copy()

    def ask(self) -> np.ndarray:
        if not len(self.x):
            return self.sample(self.size)
        a, total = 2 * (1 - self.progress), np.zeros_like(self.x)
        for leader in self.leaders:
            distance = np.abs(2 * self.uniform(*self.x.shape) * leader - self.x)
            total += leader - a * (2 * self.uniform(*self.x.shape) - 1) * distance
        return total / _LEADERS

    def tell(self, points: np.ndarray, fitness: np.ndarray) -> None:
        self.x, self.fitness = points.copy(), fitness.copy()
        self._promote(points, fitness)

    def admit(self, slot: int, point: np.ndarray, fitness: float) -> None:
        super().admit(slot, point, fitness)
        self._promote(point[None], np.array([fitness]))

    def _promote(self, points: np.ndarray, fitness: np.ndarray) -> None:
        points, fitness = np.concatenate([self.leaders, points]), np.concatenate([self.leaders_fitness, fitness])
        order = fitness.argsort(kind="stable")[:_LEADERS]
        self.leaders, self.leaders_fitness = points[order], fitness[order]
