"""One descent from a random start, which opens a run."""

from dataclasses import dataclass

import numpy as np

from islands.search.attempt import Attempt
from islands.search.view import Traits, View
from islands.strategies.attempts import DESCENT, restarted_descent
from islands.strategies.choosing import ANNEALED, BundledStrategy, is_combinatorial, objection_to_far_descents
from islands.strategies.shared_population import shares_a_population
from islands.support.declared import stores


@stores("has_opened")
@dataclass(eq=False)
class FirstDescent(BundledStrategy):
    """Descends before any costlier look at the problem, which may be an easy one. Populations must then beat that."""

    budget_a_variable: int = 60
    most_share: float = 0.1  # of the budget
    longest: int = 1_600  # with many variables, a population needs nearly all of the budget
    constrained_a_variable: int = 100  # in the place of all those, since a population is slow along constraints

    def start(self) -> None:
        self.has_opened = False

    def unsuited(self, traits: Traits) -> str | None:
        if traits.has_x0:
            return "the search starts from x0"
        if shares_a_population(traits):
            return "the islands share one population"
        if is_combinatorial(traits):
            return ANNEALED
        if traits.lattice and traits.is_constrained:
            return "along constraints, the discrete variables must be placed first"
        return objection_to_far_descents(traits)

    def propose(self, view: View, rng: np.random.Generator) -> Attempt | None:
        if self.has_opened:
            return None
        self.has_opened = True
        if view.is_constrained:
            return restarted_descent(view, DESCENT, self.constrained_a_variable * view.dim)
        budget = min(self.budget_a_variable * view.dim, int(self.most_share * view.budget), self.longest)
        return restarted_descent(view, DESCENT, max(budget, 1))
