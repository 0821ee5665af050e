"""NSGA-II: Deb, Pratap, Agarwal and Meyarivan, IEEE Transactions on Evolutionary Computation 6(2), 2002.

It breeds as our genetic algorithm does, with the same departures.
"""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.classic.ga import GA
from islands.algorithms.fronts.base import Array, FrontSearch
from islands.support.declared import stores


@stores()
@dataclass(eq=False)
class NSGA2(FrontSearch, GA):
    """NSGA-II: a genetic algorithm for several objectives, which sorts by dominance and then by crowding.

    It breeds by simulated binary crossover and polynomial mutation.

    Args:
        crossover: The chance that two parents are crossed.
        crossover_index: The higher, the nearer children lie to their parents.
        mutation_index: The same for a mutation, which changes one variable on average.

    >>> len(pareto(lambda x: [x @ x, (x - 1) @ (x - 1)], [(-2, 2)] * 2, algorithms=[NSGA2(40)], size=9, budget=800).x)
    9
    """

    def select(self, points: Array, values: Array, fitness: Array, are_own: bool) -> None:
        import moocore

        x, values, fitness = self._pooled(points, values, fitness)
        ranks = moocore.pareto_rank(values)
        order = np.lexsort((-crowding(values, ranks), ranks))[: self.size]
        self.x = x[order]
        self.values = values[order]
        self.fitness = fitness[order]

    def _best_first(self) -> Array:
        return self.x


def crowding(values: Array, ranks: Array) -> Array:
    """Each point's crowding distance: the sum of the gaps around it within its rank. It is infinite at an end."""
    distances = np.zeros(len(values))
    for column in values.T:
        order = np.lexsort((column, ranks))
        ordered = column[order]
        is_first = np.diff(ranks[order], prepend=-1) != 0
        is_last = np.roll(is_first, -1)
        ranges = (ordered[is_last] - ordered[is_first])[is_first.cumsum() - 1]
        gaps = (np.roll(ordered, -1) - np.roll(ordered, 1)) / np.where(ranges > 0, ranges, np.inf)
        distances[order] += np.where(is_first | is_last, np.inf, gaps)
    return distances
