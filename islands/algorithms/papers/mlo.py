"""Multi Leader Optimizer (Dehghani, Montazeri, Dehghani, Ramirez-Mendoza, Samet, Guerrero and Dhiman), Eqs. 6-15.

The paper gives no number of `leaders`: the default was recovered by matching its tables.
"""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.papers.swarm import OriginSwarm
from islands.support.checks import MAX_POPULATION, whole
from islands.support.compilable import compiles
from islands.support.declared import stores
from islands.support.kernels import clip, kernel
from islands.support.python_calls import argsort

Array = np.ndarray


@compiles(leaders=int)
@stores()
@dataclass(eq=False, kw_only=True)
class MLO(OriginSwarm):
    """The Multi Leader Optimizer: members follow several leaders, and then wander a little.

    Args:
        population: The number of members. It is the paper's 50, or fewer on a small budget.
        origin: "zero" is as published, and pulls the search toward 0. "centroid" measures from the members' mean.
        leaders: How many of the best members lead.

    >>> minimize(lambda x: x @ x, [(-5, 4)] * 3, algorithms=[MLO(30, leaders=2)], seed=1).fun < 1e-6
    True
    """

    leaders: int = 4

    minimum_population = 2
    batches_per_iteration = 2

    def __post_init__(self) -> None:
        self.leaders = whole("leaders", self.leaders, 1, MAX_POPULATION)
        if isinstance(self.population, int | float) and self.population < self.leaders:
            raise ValueError(f"mlo's population must be at least {self.leaders}, its leaders, not {self.population}")
        super().__post_init__()

    def _trials(self) -> Array:
        x = self.x
        u = self.uniform(*x.shape)
        if self.phase == 0:
            ranking = argsort(self.fitness)
            wheel = np.empty(min(self.leaders, len(x)))
            build_roulette(wheel, self.fitness, ranking)
            spins = self.uniform(*x.shape)
            ranks = np.empty(x.shape, np.uint32)
            spin_roulette(ranks, spins, wheel)
            follow_leaders(u, ranks, ranking, x, self.centre, self.lower, self.upper)
        else:
            wander(u, x, self.progress, self.centre, self.lower, self.upper)
        return u


@kernel
def build_roulette(wheel: Array, fitness: Array, ranking: Array) -> None:
    """Fill `wheel` with each leader's cumulative chance, in proportion to its lead over the worst member."""
    total = 0.0
    for k in range(wheel.size):
        total += fitness[ranking[-1]] - fitness[ranking[k]]
        wheel[k] = total
    for k in range(wheel.size):
        wheel[k] = wheel[k] / total if 0 < total < np.inf else (k + 1) / wheel.size


@kernel
def spin_roulette(ranks: Array, spins: Array, wheel: Array) -> None:
    """Fill in the rank of the leader that each spin picks. One long loop for each leader vectorises."""
    for i in range(spins.size):
        ranks.flat[i] = 0
    for k in range(wheel.size - 1):
        chance = wheel[k]
        for i in range(spins.size):
            ranks.flat[i] += spins.flat[i] >= chance


@kernel
def follow_leaders(u: Array, ranks: Array, ranking: Array, x: Array, centre: Array, lower: Array, upper: Array) -> None:
    """Write the trials y = x + u (leader - 2x) over the draws `u`. Each coordinate has a leader of its own."""
    n, dim = x.shape
    for i in range(n):
        for j in range(dim):
            leader = x[np.uintp(ranking[ranks[i, j]]), j]
            step = (leader - centre[j]) - 2 * (x[i, j] - centre[j])
            u[i, j] = clip(x[i, j] + u[i, j] * step, lower[j], upper[j])


@kernel
def wander(u: Array, x: Array, progress: float, centre: Array, lower: Array, upper: Array) -> None:
    """Write the trials y = x + 2 (1 - t/T) (0.4 u - 0.2) x over the draws `u`."""
    for i in range(x.shape[0]):
        for j in range(x.shape[1]):
            step = 2 * (1 - progress) * (0.4 * u[i, j] - 0.2) * (x[i, j] - centre[j])
            u[i, j] = clip(x[i, j] + step, lower[j], upper[j])
