"""Short tries that show whether a problem is one for descents or for a large population."""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.evolution.blend import Blend
from islands.algorithms.evolution.cmaes import CMAES
from islands.search.attempt import Attempt, Extension
from islands.search.view import AttemptResult, Traits, View
from islands.strategies.attempts import ended_descent
from islands.strategies.choosing import BundledStrategy, first_of, is_ample, objection_to, objection_to_restarts
from islands.strategies.shared_population import shares_a_population
from islands.support.declared import stores

_LABEL = "try"


@stores("descended has_stalled blended has_decided")
@dataclass(eq=False)
class AlgorithmSelection(BundledStrategy):
    """Gives a differential evolution, and then CMA-ES, a short try at beating the first descent.

    If the differential evolution ends best, the landscape is rugged, and `WideSearch` gives it the rest of the budget.
    Otherwise `MultiStart` goes on from the best point. Its shares are of the budget.
    """

    blend_a_variable: int = 50
    most_blend_share: float = 0.1
    longest_blend: int = 1_600  # as for the first descent
    cmaes_a_variable: int = 100  # and as much again if it then leads
    most_cmaes_share: float = 0.3  # if it would need more, it has no try
    most_cmaes_variables: int = 50  # it needs some D² evaluations to get anywhere
    prune_after: float = 0.5  # of its try. It starts far behind a descent.
    least_gain: float = 1e-5  # relative. With less, they have found the same optimum or plateau.
    stalled_a_variable: int = 20  # a descent that ends so soon, and is then beaten, has met steps or ripples

    def start(self) -> None:
        self.descended = np.inf  # the best fitness of a descent
        self.has_stalled = False
        self.blended = np.inf  # that of the differential evolution
        self.has_decided = False

    def unsuited(self, traits: Traits) -> str | None:
        if is_ample(traits):
            return "the budget has room for a long search by each algorithm"
        if shares_a_population(traits):
            return "the islands share one population"
        return objection_to(traits, Blend) or objection_to_restarts(traits)

    def observe(self, view: View) -> None:
        if result := ended_descent(view):
            self.descended = min(self.descended, result.fitness)
            self.has_stalled = result.converged and result.evaluations < self.stalled_a_variable * view.dim

    def propose(self, view: View, rng: np.random.Generator) -> Attempt | None:
        if self.has_decided or view.progress.has_searched_widely or not view.progress.descents_pay:
            return None
        budget = min(self.blend_a_variable * view.dim, int(self.most_blend_share * view.budget), self.longest_blend)
        return Attempt(first_of(view, Blend), max(budget, 1), label=_LABEL, prune_after=None)

    def update(self, attempt: Attempt, result: AttemptResult) -> Attempt | None:
        view = result.view
        if self.has_decided:
            return None
        if result.algorithm != first_of(view, Blend):
            self._decide(view, result.fitness)
            return self._cmaes(view) if result.improved and not result.halt else None
        self.blended = result.fitness
        following = self._cmaes(view)
        if following is None:
            self._decide(view, np.inf)
        return following

    def _cmaes(self, view: View) -> Attempt | None:
        place = first_of(view, CMAES)
        budget = self.cmaes_a_variable * view.dim
        if place is None or view.dim > self.most_cmaes_variables or budget > self.most_cmaes_share * view.budget:
            return None
        attempt = Attempt(place, budget, label=_LABEL, prune_after=self.prune_after, extension=Extension.NEVER)
        attempt.planned_budget = 1  # for its smallest population
        attempt.resumes = True
        return attempt

    def _decide(self, view: View, cmaes_fitness: float) -> None:
        best = min(self.blended, cmaes_fitness)
        is_beaten = best + self.least_gain * abs(best) < self.descended
        is_rugged = is_beaten and (self.has_stalled or self.blended <= cmaes_fitness)
        self.has_decided = True
        view.progress.descents_pay = not is_rugged
        view.note("judge", "a large population suits it best" if is_rugged else "descents suit it best")
        if is_rugged:  # that population will beat the best point, so finishing it would be wasted
            view.progress.whole.polish_radius = None
