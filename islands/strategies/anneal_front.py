"""The search for a front of orders, subsets or many bits, by two-phase local search (Paquete and Stützle, 2003)."""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.discrete.anneal import Anneal
from islands.algorithms.discrete.moves import neighbourhoods_of
from islands.evaluation.scalarization import Scalarization
from islands.search.attempt import Attempt, Extension
from islands.search.view import Traits, View
from islands.strategies.choosing import BundledStrategy, is_combinatorial, objection_to
from islands.support.declared import stores
from islands.support.dominance import extent


@stores("attempts")
@dataclass(eq=False)
class AnnealFront(BundledStrategy):
    """Anneals toward each end of the front and its knee, and then descends for one random weighting after another.

    Its shares are of the budget.
    """

    opening_share: float = 0.01  # for the evolution, which shows the objectives' scales
    first_share: float = 0.35  # for the ends and the knee together
    later_sweeps: float = 1.0  # for each later weighting,
    most_attempts: int = 200  # unless there would be more of those
    last_share: float = 0.4  # left for the evolution, which fills the gaps
    least_weight: float = 0.02  # of each objective, so that the best point at an end is not dominated

    replaces = ("PushFront",)

    def start(self) -> None:
        self.attempts = 0

    def unsuited(self, traits: Traits) -> str | None:
        if objection := objection_to(traits, Anneal):
            return objection
        return None if is_combinatorial(traits) else "there are no orders or subsets, and too few discrete variables"

    def propose(self, view: View, rng: np.random.Generator) -> Attempt | None:
        opening = int(self.opening_share * view.budget)
        is_opening = view.front is None or view.spent < opening
        view.progress.wanted_at = view.spent + opening + 1 if is_opening else None
        available = view.remaining - int(self.last_share * view.budget)
        if view.front is None or is_opening or available <= 0:
            return None
        count = view.front.count
        if self.attempts <= count:
            weights = np.vstack([np.eye(count), np.ones(count)])[self.attempts]
            budget = self.first_share * view.budget / (count + 1)
            heat = 1.0
        else:
            weights = rng.dirichlet(np.ones(count))
            sweep = neighbourhoods_of(view.dim, view.lattice).basic_moves
            budget = max(self.later_sweeps * sweep, view.budget / self.most_attempts)
            heat = 0.0
        self.attempts += 1
        lowest, ranges = extent(view.front.values)
        scalarization = Scalarization(lowest, (weights + self.least_weight) / ranges)
        start, fitness = view.best_under(scalarization)
        return Attempt(
            {"name": Anneal.name, "heat": heat},
            max(min(int(budget), available), 1),
            start,
            radius=0.0,
            prune_after=None,
            extension=Extension.NEVER,
            start_fitness=fitness if fitness < np.inf else None,
            scalarization=scalarization,
            reason=f"{'annealing' if heat else 'a descent'}, with the weights {weights.round(2).tolist()}",
        )
