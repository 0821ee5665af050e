"""Gauss-Newton descents, for an objective that returns residuals."""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.local.gauss_newton import GaussNewton
from islands.search.attempt import Attempt, Extension
from islands.search.view import AttemptResult, Traits, View
from islands.strategies.attempts import KINK_RADIUS, random_start
from islands.strategies.choosing import BundledStrategy, first_of, objection_to, variables_for
from islands.strategies.shared_population import may_finish_the_best
from islands.support.declared import stores

_FROM_THE_BEST = "fit"
_FROM_ANYWHERE = "fit from a random start"


@stores("finished misses")
@dataclass(eq=False)
class LeastSquares(BundledStrategy):
    """Descends from each best point that it has not found itself, and from random starts while those pay.

    The random starts open the run. They go on after a population has had its turn, unless that has beaten them.
    """

    descent_a_variable: int = 60  # one that leads by then is extended
    opening_a_variable: int = 100  # or this share of the budget, if that is more
    opening_share: float = 0.3
    last_share: float = 0.1  # of the budget, left for other strategies to search near the best
    least_gain: float = 1e-6  # relative. Points that differ by less are one optimum.
    short_a_variable: int = 4  # a descent that ends behind within so many evaluations has found no slope to follow
    short_extra: int = 14
    most_misses: int = 5  # such descents in a row, after which it gives up
    most_slopes: int = 10_000_000  # in a Jacobian

    is_urgent = True

    def start(self) -> None:
        self.finished = np.inf  # the best fitness when the last descent ended
        self.misses = 0

    def unsuited(self, traits: Traits) -> str | None:
        if not traits.residuals:
            return "the objective has returned no residuals"
        if traits.residuals * len(traits.real_variables) > self.most_slopes:
            return f"a Jacobian would have more than {self.most_slopes:,} entries"
        return objection_to(traits, GaussNewton)

    def propose(self, view: View, rng: np.random.Generator) -> Attempt | None:
        if self.misses >= self.most_misses:
            return None
        attempt = Attempt(
            first_of(view, GaussNewton),
            self.descent_a_variable * len(view.real_variables),
            variables=variables_for(view, GaussNewton),
            extension=Extension.WHILE_IMPROVING,
            polish_radius=KINK_RADIUS,
        )
        is_new = view.best_fitness < self.finished - self.least_gain * abs(view.best_fitness)
        if (is_new and may_finish_the_best(view)) or view.box_has_grown:
            attempt.label = _FROM_THE_BEST
            attempt.radius = 0.0
            attempt.population = 1
            return attempt
        attempt.label = _FROM_ANYWHERE
        attempt.start = random_start(view)
        attempt.can_wait = True
        return attempt if self._is_a_restart_due(view) else None

    def update(self, attempt: Attempt, result: AttemptResult) -> None:
        view = result.view
        self.finished = view.best_fitness
        is_short = result.evaluations < self.short_a_variable * len(view.real_variables) + self.short_extra
        if attempt.label == _FROM_ANYWHERE:
            self.misses = self.misses + 1 if is_short and result.converged and result.is_behind(self.least_gain) else 0

    def _is_a_restart_due(self, view: View) -> bool:
        if view.progress.has_searched_widely:
            own = first_of(view, GaussNewton)
            leads = own is not None and view.summary_of(own).best.fitness <= view.own_best_fitness * (
                1 + self.least_gain
            )
            return leads and view.remaining > self.last_share * view.budget
        # It can neither follow constraints nor change discrete variables, so other strategies then need most.
        is_complete = not (view.is_constrained or view.lattice)
        opening = max(self.opening_share * view.budget, self.opening_a_variable * view.dim if is_complete else 0)
        return view.spent < opening
