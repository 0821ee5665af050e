"""NSGA-II: Deb, Pratap, Agarwal and Meyarivan, IEEE Transactions on Evolutionary Computation 6(2), 2002.

Departures: a child that equals its parent has one variable mutated, so that no evaluation is wasted, and crossover is
clipped to the box.
"""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.base import FEWEST_GENERATIONS
from islands.algorithms.fronts.base import Array, FrontSearch
from islands.support.checks import positive, real
from islands.support.declared import stores

_USUAL_POPULATION = 100


@stores()
@dataclass(eq=False)
class NSGA2(FrontSearch):
    """Sorts by dominance and then by crowding, and breeds by simulated binary crossover and polynomial mutation.

    Args:
        crossover: The chance that two parents are crossed.
        crossover_index: The higher, the nearer children lie to their parents.
        mutation_index: The same for a mutation, which changes one variable on average.

    >>> len(pareto(lambda x: [x @ x, (x - 1) @ (x - 1)], [(-2, 2)] * 2, algorithms=[NSGA2(40)], size=9, budget=800).x)
    9
    """

    crossover: float = 0.9
    crossover_index: float = 15.0
    mutation_index: float = 20.0

    minimum_population = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        self.crossover = real("nsga2's crossover", self.crossover, 0, 1)
        self.crossover_index = positive("nsga2's crossover_index", self.crossover_index)
        self.mutation_index = positive("nsga2's mutation_index", self.mutation_index)

    def default_population(self, dim: int, budget: int) -> int:
        return min(_USUAL_POPULATION, budget // FEWEST_GENERATIONS)

    def ask(self) -> Array:
        if len(self.x) < self.size:
            return self.sample(self.size - len(self.x))
        pairs, width = -(-self.size // 2), self.upper - self.lower
        # The members are in order, so the lower index wins a tournament.
        entrants = np.concatenate([self.rng.permutation(self.size) for _ in range(3)])[: 4 * pairs]
        parents = (self.x[entrants.reshape(-1, 2).min(axis=1)] - self.lower) / width
        children = self._crossed(parents[:pairs], parents[pairs:])
        return self.lower + width * self._mutated(children, (children == parents).all(axis=1))[: self.size]

    def select(self, points: Array, values: Array, fitness: Array, are_own: bool) -> None:
        import moocore

        x, values, fitness = self._pooled(points, values, fitness)
        ranks = moocore.pareto_rank(values)
        order = np.lexsort((-crowding(values, ranks), ranks))[: self.size]
        self.x, self.values, self.fitness = x[order], values[order], fitness[order]

    def _crossed(self, mothers: Array, fathers: Array) -> Array:
        u, chance, side = (self.uniform(*mothers.shape) for _ in range(3))
        spread = np.where(u < 0.5, 2 * u, 1 / (2 - 2 * u)) ** (1 / (self.crossover_index + 1))
        is_crossed = (chance < 0.5) & (self.uniform(len(u), 1) < self.crossover)
        middle, half = (mothers + fathers) / 2, np.where(side < 0.5, spread, -spread) * (mothers - fathers) / 2
        children = np.where(is_crossed, middle + half, mothers), np.where(is_crossed, middle - half, fathers)
        return np.clip(np.concatenate(children), 0, 1)

    def _mutated(self, x: Array, is_copy: Array) -> Array:
        (n, dim), power = x.shape, self.mutation_index + 1
        changes = self.uniform(n, dim) < min(1 / dim, 0.5)
        changes[np.arange(n), self.rng.integers(dim, size=n)] |= is_copy & ~changes.any(axis=1)
        u, value, x = self.rng.random(changes.sum()), x[changes], x.copy()
        share, room = 2 * np.minimum(u, 1 - u), np.where(u < 0.5, value, 1 - value)
        x[changes] += np.sign(u - 0.5) * (1 - (share + (1 - share) * (1 - room) ** power) ** (1 / power))
        return x


def crowding(values: Array, ranks: Array) -> Array:
    """The sum of the gaps around each point within its rank, which is infinite at an end."""
    distances = np.zeros(len(values))
    for column in values.T:
        order = np.lexsort((column, ranks))
        ordered, is_first = column[order], np.diff(ranks[order], prepend=-1) != 0
        is_last = np.roll(is_first, -1)
        ranges = (ordered[is_last] - ordered[is_first])[is_first.cumsum() - 1]
        gaps = (np.roll(ordered, -1) - np.roll(ordered, 1)) / np.where(ranges > 0, ranges, np.inf)
        distances[order] += np.where(is_first | is_last, np.inf, gaps)
    return distances
