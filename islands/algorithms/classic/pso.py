"""Particle swarm optimisation: Kennedy and Eberhart (1995), with the inertia of Shi and Eberhart (1998).

The defaults equal the constriction of Clerc and Kennedy (2002).
"""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.base import Algorithm
from islands.support.checks import positive, real
from islands.support.declared import stores


@stores("positions velocities")
@dataclass(eq=False)
class PSO(Algorithm):
    """Particle swarm optimisation: each particle is drawn to its own best point and to the swarm's.

    The members are the particles' best points. A particle stops at a bound.

    Args:
        inertia: The share of its velocity that a particle keeps.
        final_inertia: If it is given, the inertia falls to this in a straight line over the budget.
        pull: The most by which each of the two distances is weighted.
        speed_limit: The longest move along a variable, as a share of its range.
    """

    inertia: float = 0.7298
    final_inertia: float | None = None
    pull: float = 1.49618
    speed_limit: float = 0.5

    minimum_population = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        self.inertia = real("pso's inertia", self.inertia, 0, 2)
        self.pull = real("pso's pull", self.pull, 0, 10)
        self.speed_limit = positive("pso's speed_limit", self.speed_limit)
        if self.final_inertia is not None:
            self.final_inertia = real("pso's final_inertia", self.final_inertia, 0, 2)

    def start(self) -> None:
        self.positions = self.sample(self.size)
        reach = self.speed_limit * (self.start_upper - self.start_lower)
        self.velocities = (2 * self.uniform(*self.positions.shape) - 1) * reach

    def ask(self) -> np.ndarray:
        if not len(self.x):
            return self.positions.copy()
        last = self.inertia if self.final_inertia is None else self.final_inertia
        inertia = self.inertia + (last - self.inertia) * self.progress
        limit = self.speed_limit * (self.upper - self.lower)
        to_own = self.uniform(*self.x.shape) * (self.x - self.positions)
        to_best = self.uniform(*self.x.shape) * (self.x[self.fitness.argmin()] - self.positions)
        velocities = np.clip(inertia * self.velocities + self.pull * (to_own + to_best), -limit, limit)
        moved = self.positions + velocities
        self.velocities = np.where((moved < self.lower) | (moved > self.upper), 0.0, velocities)
        return moved

    def tell(self, points: np.ndarray, fitness: np.ndarray) -> None:
        if not len(self.x):
            self.x = points.copy()
            self.fitness = fitness.copy()
        self.positions = points.copy()
        wins = fitness <= self.fitness
        self.x[wins] = points[wins]
        self.fitness[wins] = fitness[wins]
