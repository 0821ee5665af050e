"""The Good, the Bad and the Ugly Optimizer (2021), Eqs. 3-11.

The three members of its title are chosen when an iteration starts, and stay fixed during it.
"""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.normal import uniform_number
from islands.algorithms.papers.swarm import OriginSwarm
from islands.support.compilable import MATRIX, compiles
from islands.support.declared import stores
from islands.support.kernels import clip, greater, kernel, lesser

Array = np.ndarray


@compiles(cast=MATRIX, ugly_fitness=float)
@stores("cast ugly_fitness")
@dataclass(eq=False)
class GBUO(OriginSwarm):
    """The Good, the Bad and the Ugly Optimizer: members move by the best, the worst and a random member in turn.

    Args:
        population: The number of members. It is the paper's 50, or fewer on a small budget.
        origin: "zero" is as published, and pulls the search toward 0. "centroid" measures from the members' mean.

    >>> minimize(lambda x: x @ x, [(-5, 4)] * 3, algorithms=[GBUO(30)], seed=1).fun < 1e-6
    True
    """

    minimum_population = 3
    batches_per_iteration = 3
    ugly_fitness = 0.0  # until the first iteration

    def _trials(self) -> Array:
        x = self.x
        u = self.uniform(*x.shape)
        if self.phase == 0:
            self.cast = np.empty((3, x.shape[1]))
            self.ugly_fitness = choose_cast(self.cast, x, self.fitness, uniform_number(self.rng))
        move(u, self.phase, x, self.fitness, self.cast, self.ugly_fitness, self.centre, self.lower, self.upper)
        return u


@kernel
def choose_cast(cast: Array, x: Array, fitness: Array, draw: float) -> float:
    """Copy the Good, the Bad and the Ugly into the rows of `cast`, and return the Ugly's fitness."""
    good = bad = 0
    for i in range(fitness.size):
        if fitness[i] < fitness[good]:
            good = i
        if fitness[i] >= fitness[bad]:
            bad = i
    ugly = int(draw * (fitness.size - 2))
    if ugly >= lesser(good, bad):
        ugly += 1
    if ugly >= greater(good, bad):
        ugly += 1
    for j in range(x.shape[1]):
        cast[0, j] = x[good, j]
        cast[1, j] = x[bad, j]
        cast[2, j] = x[ugly, j]
    return fitness[ugly]


@kernel
def move(
    u: Array, phase: int, x: Array, fitness: Array, cast: Array, ugly_fitness: float,
    centre: Array, lower: Array, upper: Array,
) -> None:  # fmt: skip
    """Write the trials of one phase over the draws `u`."""
    for i in range(x.shape[0]):
        if phase == 0:  # y = x + u (Good - 2x)
            of_guide = 1.0
            of_member = -2.0
        elif phase == 1:  # y = x + u (2x - Bad)
            of_guide = -1.0
            of_member = 2.0
        else:  # y = x + 0.2 u (Ugly - x) sign(f(Ugly) - f(x))
            of_guide = 0.2 * (ugly_fitness > fitness[i]) - 0.2 * (ugly_fitness < fitness[i])  # branch-free, for speed
            of_member = -of_guide
        for j in range(x.shape[1]):
            step = of_guide * (cast[phase, j] - centre[j]) + of_member * (x[i, j] - centre[j])
            u[i, j] = clip(x[i, j] + u[i, j] * step, lower[j], upper[j])
