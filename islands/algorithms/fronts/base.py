"""The base class of the multi-objective algorithms."""

from abc import abstractmethod
from dataclasses import dataclass

import numpy as np

from islands.algorithms.base import Algorithm
from islands.support.declared import stores

Array = np.ndarray

INFEASIBLE_FROM = 1e149  # an infeasible point has a value above this for every objective, in the order of violation


@stores("values")
@dataclass(eq=False)
class FrontSearch(Algorithm):
    """A multi-objective algorithm, which takes its results through `select` and not `tell`.

    It selects by `values`, the members' objectives, of which lower is better. Their `fitness` is only reported.
    """

    batches_per_iteration = None

    def start(self) -> None:
        self.values = np.empty((0, 0))

    @abstractmethod
    def select(self, points: Array, values: Array, fitness: Array, are_own: bool) -> None:
        """Choose the survivors among the members and these points.

        The points are those asked for if `are_own`. Otherwise they come from the run's archive, between batches.
        """

    def tell(self, points: Array, fitness: Array) -> None:
        raise ValueError(f"{self.name} needs several objectives, so use it with islands.pareto")

    def converged(self) -> bool:
        return False

    def _pooled(self, points: Array, values: Array, fitness: Array) -> tuple[Array, Array, Array]:
        """The points, values and fitness of the members, followed by those given."""
        if not len(self.x):
            return points, values, fitness
        x = np.concatenate([self.x, points])
        values = np.concatenate([self.values, values])
        return x, values, np.concatenate([self.fitness, fitness])
