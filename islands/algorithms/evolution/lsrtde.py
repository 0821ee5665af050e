"""L-SRTDE (Stanovov and Semenkin, 2024): differential evolution steered by its success rate.

`x` is the paper's top population, the best points so far, and `front` holds the newest successes. The paper updates
`front` after each trial; here a generation is one batch.
"""

import math
from dataclasses import dataclass

import numpy as np

from islands.algorithms.compilable import Compilable
from islands.algorithms.evolution.shrinking import ShrinkingEvolution
from islands.algorithms.normal import standard_normal
from islands.support.array_operations import ascending, joined, places_at_most, taken
from islands.support.compilable import MATRIX, VECTOR, compiles
from islands.support.declared import stores
from islands.support.kernels import clip, kernel, lesser
from islands.support.python_calls import argsort

Array = np.ndarray

# All as published.
_MEMORY_SIZE = 5
# More successes call for longer steps: the mean F is _LEAST_F + _F_RANGE tanh(_F_STEEPNESS success rate).
_LEAST_F = 0.4
_F_RANGE = 0.25
_F_STEEPNESS = 5
# They also call for a smaller share of the members to move toward: _WIDEST_ELITE exp(-_ELITE_DECAY success rate).
_WIDEST_ELITE = 0.7
_ELITE_DECAY = 7
_F_SCATTER = 0.02  # the deviation of F about its mean
_CR_SCATTER = 0.05  # the deviation of CR about its memory cell
_RANK_PRESSURE = 3  # the best of the front is e³ times as likely to be drawn as the worst


@compiles(
    minimum_population=int, success_rate=float, memory=VECTOR, cell=int, slot=int, front=MATRIX, front_fitness=VECTOR,
    parent_fitness=VECTOR, crossed=VECTOR,
)  # fmt: skip
@stores("success_rate memory cell slot front front_fitness parent_fitness crossed")
@dataclass(eq=False)
class LSRTDE(ShrinkingEvolution, Compilable):
    """L-SRTDE: a differential evolution that sets its step and its greed by its success rate. It needs a large budget.

    Args:
        population: The first number of members, which shrinks to four. It is 20 D, or fewer on a small budget.

    >>> minimize(lambda x: x @ x, [(-5, 4)] * 3, algorithms=[LSRTDE(40)], seed=1).fun < 1e-6
    True
    """

    members_per_variable = 20
    stalls_at_constraints = True

    def start(self) -> None:
        self.success_rate = 0.5
        self.memory = np.ones(_MEMORY_SIZE)
        self.cell = 0
        self.slot = 0

    def ask(self) -> Array:
        return self._next_generation() if len(self.x) else self.sample(self.size)

    def tell(self, points: Array, fitness: Array) -> None:
        if len(self.x):
            self._take_generation(points, fitness)
        else:
            self.front = points.copy()
            self.front_fitness = fitness.copy()
            self._keep_best(points, fitness, len(points))

    def _next_generation(self) -> Array:
        n, dim = self.x.shape
        mean_f = _LEAST_F + _F_RANGE * math.tanh(_F_STEEPNESS * self.success_rate)
        elite = max(2, int(_WIDEST_ELITE * n * math.exp(-_ELITE_DECAY * self.success_rate)))
        trials = self.uniform(n, dim)
        self.parent_fitness = np.empty(n)
        self.crossed = np.empty(n)
        mutate(
            trials, self.parent_fitness, self.crossed, self.uniform(n, 6), standard_normal(self.rng, n, 2), mean_f,
            self.memory, self.x, elite, self.front, self.front_fitness, argsort(self.front_fitness),
            self.lower, self.upper,
        )  # fmt: skip
        return trials

    def _take_generation(self, points: Array, fitness: Array) -> None:
        successes = places_at_most(fitness, self.parent_fitness)
        self.success_rate = len(successes) / len(fitness)
        if remember(self.memory, self.cell, self.crossed, self.parent_fitness, fitness):
            self.cell = (self.cell + 1) % _MEMORY_SIZE
        winners = taken(points, successes)
        winner_fitness = taken(fitness, successes)
        self.slot = push(self.front, self.front_fitness, self.slot, winners, winner_fitness)

        size = self._next_size()
        self._keep_best(joined(self.x, winners), joined(self.fitness, winner_fitness), size)
        if size < len(self.front):
            kept = ascending(argsort(self.front_fitness)[:size], len(self.front))
            self.front = taken(self.front, kept)
            self.front_fitness = taken(self.front_fitness, kept)
            self.slot %= size

    def admit(self, slot: int, point: Array, fitness: float) -> None:
        """A migrant counts as a success, so it joins both populations."""
        super().admit(slot, point, fitness)
        self.slot = push(self.front, self.front_fitness, self.slot, np.array([point]), np.array([fitness]))


@kernel
def mutate(
    u: Array, parent_fitness: Array, crossed: Array, draws: Array, normals: Array, mean_f: float, memory: Array,
    top: Array, elite: int, front: Array, front_fitness: Array, front_ranking: Array, lower: Array, upper: Array,
) -> None:  # fmt: skip
    """Write the trials over the crossover draws `u`, and note each one's parent's fitness and share of new values."""
    n, dim = top.shape
    for i in range(n):
        parent = int(draws[i, 0] * n)
        best = int(draws[i, 1] * elite)
        r2 = int(draws[i, 2] * n)
        rank = int(-n / _RANK_PRESSURE * math.log(1 - draws[i, 3] * (1 - math.exp(-_RANK_PRESSURE))))
        r1 = front_ranking[lesser(rank, n - 1)]
        f = mean_f + _F_SCATTER * normals[i, 0]
        cr = clip(memory[int(draws[i, 4] * memory.size)] + _CR_SCATTER * normals[i, 1], 1e-9, 1.0)
        u[i, int(draws[i, 5] * dim)] *= cr  # one coordinate always crosses
        changed = 0
        per_cr = 1 / cr
        for j in range(dim):
            old = front[parent, j]
            draw = u[i, j] * per_cr
            v = old + f * (top[best, j] - old + front[r1, j] - top[r2, j])
            redrawn = lower[j] + draw * (upper[j] - lower[j])  # where it crosses, the draw is uniform in [0, 1) again
            v = v if (v >= lower[j]) & (v <= upper[j]) else redrawn
            u[i, j] = v if draw < 1 else old
            changed += draw < 1  # branch-free, for speed
        parent_fitness[i] = front_fitness[parent]
        crossed[i] = changed / dim


@kernel
def remember(memory: Array, cell: int, crossed: Array, parent_fitness: Array, fitness: Array) -> bool:
    """Move the cell halfway to the successes' Lehmer mean, weighted by improvement. False if nothing improved."""
    first = second = 0.0
    for i in range(fitness.size):
        gain = lesser(parent_fitness[i] - fitness[i], 1e300) if fitness[i] < parent_fitness[i] else 0.0
        first = first + gain * crossed[i]
        second = second + gain * crossed[i] * crossed[i]
    if second > 0:
        memory[cell] = 0.5 * (memory[cell] + second / first)
    return second > 0


@kernel
def push(front: Array, front_fitness: Array, slot: int, points: Array, fitness: Array) -> int:
    """Overwrite `front` round-robin from `slot`, and return the next slot."""
    for i in range(fitness.size):
        front_fitness[slot] = fitness[i]
        for j in range(front.shape[1]):
            front[slot, j] = points[i, j]
        slot = slot + 1 if slot + 1 < front_fitness.size else 0
    return slot
