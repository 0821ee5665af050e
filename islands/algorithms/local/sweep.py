"""A discrete local search. It tries every change of one variable, and then the good changes together."""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.model_based import ModelBased
from islands.support.declared import stores
from islands.support.lattice import Lattice

Array = np.ndarray

_MOST_CHANGES = 500  # in a round. Of more, a random few are tried.
_MOST_COMBINED = 8  # points, which take on more and more of the good changes
_REAL_STEP = 0.25  # of the box, at first. Only a sweep that is run by name has real variables.
_SHORTEST_STEP = 1e-12


@stores("combined step")
@dataclass(eq=False)
class Sweep(ModelBased):
    """A discrete local search, which assumes that the effects of variables add up.

    An integer moves by one, and a choice to any other option.

    Args:
        population: How many random points it starts from the best of. With 1 and a region, it starts at the centre.
    """

    most_variables = 1_000
    needs_exact_points = True

    def default_population(self, dim: int, budget: int) -> int:
        return 1

    def start(self) -> None:
        super().start()
        self.combined: Array | None = None
        self.step = 0.0  # until the start has been evaluated

    def ask(self) -> Array:
        self.restart_if_exhausted()
        if not self.step:
            return self.first_points()
        if self.combined is not None:
            return self.combined
        variables, values = self._changes(self._lattice) if self._lattice else self._real_changes()
        chosen = self.rng.permutation(len(variables))[:_MOST_CHANGES]
        points = self.x.repeat(len(chosen), axis=0)
        points[np.arange(len(chosen)), variables[chosen]] = values[chosen]
        return points

    def tell(self, points: Array, fitness: Array) -> None:
        order = fitness.argsort(kind="stable")
        was_combined = self.combined is not None
        self.combined = None
        better = order[fitness[order] < self.fitness[0]] if self.step else order[:1]
        if self.step and not was_combined:
            self.combined = _combinations(self.x[0], points[better])
            if not len(better):
                self.step /= 2
            self.exhausted = not len(better) and (self._lattice is not None or self.step < _SHORTEST_STEP)
        if len(better):
            self.x = points[better[:1]]
            self.fitness = fitness[better[:1]]
            self.step = self.step or _REAL_STEP

    def admit(self, slot: int, point: Array, fitness: float) -> None:
        super().admit(slot, point, fitness)
        self.combined = None

    def spread(self) -> float:
        return np.inf

    def _changes(self, lattice: Lattice) -> tuple[Array, Array]:
        """Every move to a neighbouring point: the variable that it changes, and the new coordinate."""
        variables = []
        values = []
        for j, level in enumerate(lattice.levels(self.x)[0]):
            others = np.arange(lattice.high[j] + 1) if lattice.unordered[j] else np.array([level - 1, level + 1])
            others = others[(others != level) & (others >= lattice.low[j]) & (others <= lattice.high[j])]
            variables.append(np.full(len(others), lattice.columns[j]))
            values.append(np.log(others) if lattice.log[j] else others)
        return np.concatenate(variables), np.concatenate(values)

    def _real_changes(self) -> tuple[Array, Array]:
        """A step down and a step up along each real variable, in the form of `_changes`."""
        moves = self.step * (self.upper - self.lower)
        return np.tile(np.arange(len(moves)), 2), np.concatenate([self.x[0] - moves, self.x[0] + moves])


def _combinations(start: Array, better: Array) -> Array | None:
    """Points that combine the best two changes, the best three, and so on. `better` has the best first."""
    point = start.copy()
    found = []
    for each in better:
        is_new = (each != start) & (point == start)
        if is_new.any():
            point = np.where(is_new, each, point)
            found.append(point)
    if len(found) < 2:
        return None
    counts = np.unique(np.linspace(len(found) - 1, 1, _MOST_COMBINED).astype(int))
    return np.array(found)[counts]
