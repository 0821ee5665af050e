"""Mutated Leader Algorithm (Zeidabadi, Doumari, Dehghani, Montazeri, Trojovský and Dhiman), Eqs. 3-6.

The paper gives no `p_best` or `p_worst`: the defaults were recovered by matching its tables. Its "normal distribution
in [0, 1]" is read as uniform. Evaluating the leaders counts against the budget.
"""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.papers.swarm import OriginSwarm, keep_better
from islands.support.array_operations import argmin
from islands.support.checks import real
from islands.support.compilable import MATRIX, VECTOR, compiles
from islands.support.declared import stores
from islands.support.kernels import clip, greater, kernel, lesser

Array = np.ndarray


@compiles(p_best=float, p_worst=float, leaders=MATRIX, leader_fitness=VECTOR)
@stores("leaders leader_fitness")
@dataclass(eq=False, kw_only=True)
class MLA(OriginSwarm):
    """The Mutated Leader Algorithm: each member follows a leader that is put together from other members.

    Args:
        population: The number of members. It is the paper's 50, or fewer on a small budget.
        origin: "zero" is as published, and pulls the search toward 0. "centroid" measures from the members' mean.
        p_best: The chance that a leader takes a coordinate from the best member.
        p_worst: The chance that it takes one from the worst. Any other coordinate comes from a random member.

    >>> minimize(lambda x: x @ x, [(-5, 4)] * 3, algorithms=[MLA(30, p_best=0.6)], seed=1).fun < 1e-6
    True
    """

    p_best: float = 0.75
    p_worst: float = 0.1

    minimum_population = 2
    batches_per_iteration = 2
    accepts_ties = False  # Eq. 5

    def __post_init__(self) -> None:
        super().__post_init__()
        self.p_best = real("p_best", self.p_best, 0, 1)
        self.p_worst = real("p_worst", self.p_worst, 0, 1)
        if self.p_best + self.p_worst > 1 + 1e-12:
            raise ValueError(f"p_best and p_worst must add up to at most 1, not {self.p_best + self.p_worst:g}")

    def _trials(self) -> Array:
        x = self.x
        fitness = self.fitness
        u = self.uniform(*x.shape)
        if self.phase == 0:
            mutate_leaders(u, x, argmin(fitness), int(fitness.argmax()), self.p_best, self.p_worst)
        else:
            coins = self.uniform(len(x), 1)
            follow(u, coins, x, fitness, self.leaders, self.leader_fitness, self.centre, self.lower, self.upper)
        return u

    def _select(self, points: Array, fitness: Array) -> None:
        if self.phase == 0:
            self.leaders = points
            self.leader_fitness = fitness
        else:
            keep_better(self.x, self.fitness, points, fitness, self.accepts_ties)


@kernel
def mutate_leaders(u: Array, x: Array, best: int, worst: int, p_best: float, p_worst: float) -> None:
    """Write the leaders of Eq. 3 over the draws `u`. What a draw has above p_best + p_worst picks a random member."""
    n = x.shape[0]
    members_per_unit = n / greater(1 - p_best - p_worst, 1e-9)
    # Choosing apart from fetching vectorises, which avoids branches on random numbers.
    for i in range(u.size):
        draw = u.flat[i]
        other = lesser((draw - p_best - p_worst) * members_per_unit, n - 1.0)
        worst_or_other = float(worst) if draw < p_best + p_worst else other
        u.flat[i] = float(best) if draw < p_best else worst_or_other
    for i in range(n):
        for j in range(x.shape[1]):
            u[i, j] = x[np.uint32(u[i, j]), j]


@kernel
def follow(
    u: Array, coins: Array, x: Array, fitness: Array, leaders: Array, leader_fitness: Array,
    centre: Array, lower: Array, upper: Array,
) -> None:  # fmt: skip
    """Write the trials of Eq. 4 over the draws `u`: each moves toward a better leader, and away from any other."""
    for i in range(x.shape[0]):
        intensity = 2.0 if coins[i, 0] >= 0.5 else 1.0  # Eq. 6
        towards = leader_fitness[i] < fitness[i]
        of_leader = 1.0 if towards else -intensity
        of_member = -intensity if towards else 1.0
        for j in range(x.shape[1]):
            step = of_leader * (leaders[i, j] - centre[j]) + of_member * (x[i, j] - centre[j])
            u[i, j] = clip(x[i, j] + u[i, j] * step, lower[j], upper[j])
