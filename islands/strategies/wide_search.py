"""The first searches of the whole box, one by each kind of algorithm."""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.base import in_widths
from islands.algorithms.evolution.blend import Blend
from islands.algorithms.local.sqp import SQP
from islands.search.attempt import Attempt
from islands.search.progress import kind_of
from islands.search.view import View
from islands.strategies.attempts import SHARED, wide_attempt
from islands.strategies.choosing import BundledStrategy, active_generalists, is_ample, specialist
from islands.support.declared import stores


@stores()
@dataclass(eq=False)
class WideSearch(BundledStrategy):
    """Gives a short try to each population of fixed size, then a long search to an evolution and to a local method.

    Its shares are of the evaluations left, unless they say otherwise.
    """

    tries_share: float = 0.3  # of the budget, split among the algorithms
    winner_share: float = 0.9  # for the best of those tries, in a parallel search that has no other algorithms
    # The differential evolution for middling budgets finds the basin, and a descent or CMA-ES the bottom of that.
    blend_share: float = 0.68
    blend_a_variable: int = 350  # at most, where descents pay
    long_blend_share: float = 0.93  # where they do not
    long_blend_members: float = 1.6  # times its usual number at most, since it has no second chance
    long_blend_prune_after: float = 0.75  # a large population is far behind a descent for a long time
    first_share: float = 0.7  # one long search beats several short ones, but a second method still gets a turn
    scarce_share: float = 0.9  # on a small budget there is room for only one
    mixed_share: float = 0.4  # with constraints and discrete variables, where descents do the rest on the real ones
    second_share: float = 0.6  # leaves some for restarts

    def propose(self, view: View, rng: np.random.Generator) -> Attempt | None:
        if view.progress.has_explored:
            return None
        untried = (
            each for each in self._attempts(view) if kind_of(each.label, each.algorithm) not in view.progress.spent
        )
        return next(untried, None)

    def _attempts(self, view: View) -> list[Attempt]:
        algorithms = view.algorithms
        active = active_generalists(view)
        local = [i for i in active if algorithms[i].is_local]
        fixed = [i for i in active if algorithms[i].batches_per_iteration and i not in local]
        scheduled = [i for i in active if i not in local and i not in fixed]
        share = self.first_share
        if view.is_constrained or view.lattice:  # walls and steps suit differential evolution at any budget
            scheduled.sort(key=lambda i: algorithms[i].stalls_at_constraints)
            if view.lattice and specialist(view, SQP) is not None:
                share = self.mixed_share
            elif not is_ample(view):
                share = self.scarce_share
        elif local and not is_ample(view):
            scheduled = []
        local_share = self.second_share if is_ample(view) and scheduled else self.first_share
        blend = None if is_ample(view) else specialist(view, Blend)
        attempts = [wide_attempt(view, i, self.tries_share * view.budget / len(active)) for i in fixed]
        attempts += [] if blend is None else [self._blend(view, blend)]
        attempts += [wide_attempt(view, i, share * view.remaining) for i in scheduled[:1]]
        attempts += [wide_attempt(view, i, local_share * view.remaining) for i in local[:1]]
        if view.parallel_island is not None and fixed == active:
            attempts.append(self._winner(view, fixed))
        return attempts

    def _blend(self, view: View, place: int) -> Attempt:
        """Nearly all that is left, unless descents have shown that they may need it."""
        usual_budget = self.blend_a_variable * view.dim
        if view.progress.descents_pay:
            return wide_attempt(view, place, min(self.blend_share * view.remaining, usual_budget))
        budget = self.long_blend_share * view.remaining
        attempt = wide_attempt(view, place, budget)
        if budget > usual_budget:
            usual = view.algorithm(place).default_population(view.dim, int(budget))
            members = min(self.long_blend_members, budget / usual_budget) * usual
            attempt.population = in_widths(members, view.layout.width)
        attempt.prune_after = self.long_blend_prune_after
        return attempt

    def _winner(self, view: View, tried: list[int]) -> Attempt:
        """A long attempt by the algorithm whose try ended best, which is open to the other islands."""
        place = min(tried, key=lambda i: view.summary_of(i).best.fitness)
        budget = max(int(self.winner_share * view.remaining), 1)
        return Attempt(place, budget, label=SHARED, prune_after=None, migrants_after=0.0, shared_population=0)
