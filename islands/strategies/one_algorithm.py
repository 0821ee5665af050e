"""The strategy of an island that has a fixed share of the budget."""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.base import in_widths, population_size
from islands.algorithms.model_based import ModelBased
from islands.search.attempt import Attempt
from islands.search.view import View
from islands.strategies.choosing import BundledStrategy
from islands.support.declared import stores


@stores("budget")
@dataclass(eq=False)
class OneAlgorithm(BundledStrategy):
    """Runs the island's own algorithm as published, from its first evaluation to its last."""

    is_logged = False

    def start(self) -> None:
        self.budget = 0  # of the island, at the last step

    def propose(self, view: View, rng: np.random.Generator) -> Attempt:
        attempt = Attempt(
            view.island,
            population=_population(view),
            migrants_after=0.0,
            planned_budget=view.budget - view.spent,
            may_converge=False,
            front=view.front,
        )
        best = view.summary_of(view.island).best
        if self.budget and best.point is not None:  # a larger population takes over
            attempt.start = best.point
            attempt.start_fitness = best.fitness
        self.budget = view.budget
        return attempt

    def should_end(self, attempt: Attempt, view: View) -> bool:
        """Whether the run has gone on with a budget for which the population is far too small."""
        if view.budget == self.budget or view.has_several_objectives:
            return False
        self.budget = view.budget
        members = view.summary_of(view.island).population
        is_too_small = 2 * members < _population(view) and not isinstance(view.algorithms[view.island], ModelBased)
        return not members or is_too_small


def _population(view: View) -> int:
    """The usual size, unless that would leave workers idle."""
    algorithm = view.algorithms[view.island]
    width = view.layout.width
    if view.has_several_objectives:
        return in_widths(population_size(algorithm, view.dim, view.budget), width)
    size = view.planned_population
    if not size and width > 1:
        size = in_widths(algorithm.default_population(view.dim, view.budget), width)
    return population_size(algorithm, view.dim, view.budget - view.spent, size)
