"""A descent from the best point, once a population has left that short of an optimum."""

from dataclasses import dataclass

import numpy as np

from islands.search.attempt import Attempt
from islands.search.view import Traits, View
from islands.strategies.attempts import FINISH, descent_tolerance, ended_descent, finishing_attempt
from islands.strategies.choosing import BundledStrategy, descent_kind, first_of, objection_to
from islands.strategies.shared_population import follows_the_others, may_finish_the_best
from islands.support.declared import stores


@stores("finished")
@dataclass(eq=False)
class Finish(BundledStrategy):
    """Follows the slope down from each new best point that has not converged."""

    budget_a_variable: int = 100  # enough on a smooth basin

    def start(self) -> None:
        self.finished = np.inf  # the best fitness that a descent has reached or started from

    def unsuited(self, traits: Traits) -> str | None:
        return objection_to(traits, descent_kind(traits))

    def observe(self, view: View) -> None:
        result = ended_descent(view)
        if result and result.algorithm == first_of(view, descent_kind(view)):
            if not result.is_behind(descent_tolerance(view)):
                self.finished = view.best_fitness
            elif result.attempt.label == FINISH:
                self.finished = min(self.finished, result.best_before)

    def propose(self, view: View, rng: np.random.Generator) -> Attempt | None:
        is_unconverged = view.progress.whole.polish_radius is not None or follows_the_others(view)
        if is_unconverged and view.best_fitness < self.finished and may_finish_the_best(view):
            return finishing_attempt(view, self.budget_a_variable)
        return None
