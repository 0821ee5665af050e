"""A real-coded genetic algorithm: the crossover of Deb and Agrawal (1995), and the mutation of Deb and Goyal (1996).

Departures: a child that equals its parent has one variable mutated, so that no evaluation is wasted, and crossover is
clipped to the box.
"""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.base import FEWEST_GENERATIONS, Algorithm
from islands.support.checks import positive, real
from islands.support.declared import stores

Array = np.ndarray

_USUAL_POPULATION = 100


@stores()
@dataclass(eq=False)
class GA(Algorithm):
    """A real-coded genetic algorithm. Parents win tournaments of two, and the best of parents and children survive.

    Args:
        crossover: The chance that two parents are crossed.
        crossover_index: The higher, the nearer children lie to their parents.
        mutation_index: The same for a mutation, which changes one variable on average.
    """

    crossover: float = 0.9
    crossover_index: float = 15.0
    mutation_index: float = 20.0

    minimum_population = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        self.crossover = real(f"{self.name}'s crossover", self.crossover, 0, 1)
        self.crossover_index = positive(f"{self.name}'s crossover_index", self.crossover_index)
        self.mutation_index = positive(f"{self.name}'s mutation_index", self.mutation_index)

    def default_population(self, dim: int, budget: int) -> int:
        return min(_USUAL_POPULATION, budget // FEWEST_GENERATIONS)

    def ask(self) -> Array:
        if len(self.x) < self.size:
            return self.sample(self.size - len(self.x))
        pairs = (self.size + 1) // 2
        width = self.upper - self.lower
        entrants = np.concatenate([self.rng.permutation(self.size) for _ in range(3)])[: 4 * pairs]
        parents = (self._best_first()[entrants.reshape(-1, 2).min(axis=1)] - self.lower) / width
        children = self._crossed(parents[:pairs], parents[pairs:])
        is_copy = (children == parents).all(axis=1)
        return self.lower + width * self._mutated(children, is_copy)[: self.size]

    def tell(self, points: Array, fitness: Array) -> None:
        x = np.concatenate([self.x, points])
        fitness = np.concatenate([self.fitness, fitness])
        order = fitness.argsort(kind="stable")[: self.size]
        self.x = x[order]
        self.fitness = fitness[order]

    def _best_first(self) -> Array:
        return self.x[self.fitness.argsort(kind="stable")]

    def _crossed(self, mothers: Array, fathers: Array) -> Array:
        """Simulated binary crossover in the unit box. Each pair of parents has two children."""
        u, chance, side = (self.uniform(*mothers.shape) for _ in range(3))
        spread = np.where(u < 0.5, 2 * u, 1 / (2 - 2 * u)) ** (1 / (self.crossover_index + 1))
        is_crossed = (chance < 0.5) & (self.uniform(len(u), 1) < self.crossover)
        middle = (mothers + fathers) / 2
        half = np.where(side < 0.5, spread, -spread) * (mothers - fathers) / 2
        daughters = np.where(is_crossed, middle + half, mothers)
        sons = np.where(is_crossed, middle - half, fathers)
        return np.clip(np.concatenate([daughters, sons]), 0, 1)

    def _mutated(self, x: Array, is_copy: Array) -> Array:
        """Polynomial mutation in the unit box. A row that `is_copy` of its parent always changes."""
        n, dim = x.shape
        power = self.mutation_index + 1
        changes = self.uniform(n, dim) < min(1 / dim, 0.5)
        changes[np.arange(n), self.rng.integers(dim, size=n)] |= is_copy & ~changes.any(axis=1)
        u = self.rng.random(changes.sum())
        value = x[changes]
        x = x.copy()
        share = 2 * np.minimum(u, 1 - u)
        room = np.where(u < 0.5, value, 1 - value)
        x[changes] += np.sign(u - 0.5) * (1 - (share + (1 - share) * (1 - room) ** power) ** (1 / power))
        return x
