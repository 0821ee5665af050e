"""The search for a front with an algorithm that takes only one objective."""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.base import in_widths, population_size
from islands.algorithms.fronts.base import FrontSearch
from islands.evaluation.scalarization import Scalarization
from islands.evaluation.solutions import Solutions
from islands.search.attempt import Attempt, Extension
from islands.search.view import View
from islands.strategies.choosing import BundledStrategy
from islands.support.declared import stores
from islands.support.dominance import extent


@stores()
@dataclass(eq=False)
class Scalarize(BundledStrategy):
    """Gives the island's algorithm short attempts, first at each end of the front and then at random parts of it."""

    attempt_a_variable: int = 40
    most_attempts: int = 30  # of an island
    most_members: int = 20  # an attempt is short
    radius: float = 0.1  # around the best known point, once the ends have been searched for in the whole box
    precision: float = 1e-5
    beyond: float = 0.1  # how far the reference point lies past the best values, in ranges of the front

    def propose(self, view: View, rng: np.random.Generator) -> Attempt | None:
        algorithm = view.algorithms[view.island]
        if isinstance(algorithm, FrontSearch) or view.front is None:
            return None
        count = view.front.count
        is_end = view.subproblem < count
        place = np.eye(count)[view.subproblem] if is_end else rng.dirichlet(np.ones(count))
        scalarization = self._toward(place, view.front)
        start, fitness = view.best_under(scalarization)
        wanted = min(self.attempt_a_variable * view.dim, view.budget // (count + 1))
        budget = max(wanted, view.budget // self.most_attempts, 1)
        members = min(population_size(algorithm, view.dim, budget), self.most_members)
        is_local = view.migrates and not is_end
        return Attempt(
            view.island,
            budget,
            start,
            radius=self.radius if is_local else None,
            population=in_widths(members, view.layout.width),
            prune_after=None,
            extension=Extension.NEVER,
            start_fitness=fitness if is_local and fitness < np.inf else None,
            scalarization=scalarization,
            reason=f"toward {', '.join(f'{each:.2f}' for each in place)}",
        )

    def _toward(self, place: np.ndarray, front: Solutions) -> Scalarization:
        """The Tchebycheff function for the part of the front that lies toward `place`, whose entries add up to 1."""
        lowest, ranges = extent(front.values)
        weights = 1 / (place + self.beyond)
        return Scalarization(lowest - self.beyond * ranges, weights / weights.sum() / ranges, False, self.precision)
