"""Descents from random starts, which solve a smooth problem far sooner than a population does."""

from dataclasses import dataclass

import numpy as np

from islands.search.attempt import Attempt
from islands.search.view import Traits, View
from islands.strategies.attempts import DESCENT, descent_attempt, ended_descent
from islands.strategies.choosing import MANY_VARIABLES, BundledStrategy, descent_kind, first_of, is_ample, objection_to
from islands.strategies.shared_population import shares_a_population
from islands.support.declared import stores


@stores("descents reached has_converged")
@dataclass(eq=False)
class MultiStart(BundledStrategy):
    """Descends from random starts until a population has done better.

    Several descents open a middling budget. A smaller one has no room for them, and on a larger one the restarts of
    populations find more. There, one descent only shows whether the problem is easy. A population is slow along
    constraints, so under those, descents open any budget.
    """

    several_from_a_variable: int = 400
    single_a_variable: int = 60
    single_share: float = 0.1  # of the budget, at most
    to_learn_a_square: int = 3  # times D², the evaluations before a descent knows the curvature
    opening_a_variable: int = 180  # then a population has its turn, and descents go on only if it does not beat them
    longest_opening: int = 2_700  # with many variables, that has room for one or two
    short_a_variable: int = 20  # descents that end so soon meet ripples or rounded values, unlike a population
    last_share: float = 0.1  # of the budget, left for a population to search near the best

    # Under constraints, descents open the run with the larger of these two.
    constrained_a_variable: int = 100  # which is also the most that each gets
    constrained_share: float = 0.1
    least_cost_a_variable: int = 3  # that a descent is charged. One that starts where the objective may not go is free.

    def start(self) -> None:
        self.descents = 0
        self.reached = np.inf  # the best fitness of a descent from a random start
        self.has_converged = False

    def unsuited(self, traits: Traits) -> str | None:
        if objection := objection_to(traits, descent_kind(traits)):
            return objection
        if traits.lattice:
            return "some variables are discrete"
        if traits.dim > MANY_VARIABLES and not traits.is_constrained:
            return f"there are more than {MANY_VARIABLES} variables"
        if traits.is_constrained or self._has_room_for_several(traits):
            return None
        if self._single_budget(traits) < self.to_learn_a_square * traits.dim**2:
            return f"a descent on {traits.dim} variables would need more than its share of the budget"
        return None

    def observe(self, view: View) -> None:
        if view.is_reopened:
            self.descents = 0
        if result := ended_descent(view):
            self.descents += 1
            if result.attempt.label == DESCENT:
                self.reached = min(self.reached, result.fitness)
                self.has_converged |= result.converged
        view.progress.descents_pay = self.has_converged and not self._end_soon(view) and self._is_ahead(view)

    def propose(self, view: View, rng: np.random.Generator) -> Attempt | None:
        budget = self._constrained_budget(view) if view.is_constrained else self._budget(view)
        return descent_attempt(view, DESCENT, budget, can_wait=True) if budget > 0 else None

    def _has_room_for_several(self, traits: Traits) -> bool:
        return traits.budget >= self.several_from_a_variable * traits.dim and not is_ample(traits)

    def _single_budget(self, traits: Traits) -> int:
        return min(self.single_a_variable * traits.dim, int(self.single_share * traits.budget))

    def _budget(self, view: View) -> int:
        """What the next descent may spend."""
        used = view.progress.spent.get(DESCENT, 0)
        if not self._has_room_for_several(view):
            return 0 if used else self._single_budget(view)
        if view.progress.has_searched_widely:
            return self._budget_while_ahead(view)
        is_rippled = self.descents > 1 and self._end_soon(view)
        return 0 if is_rippled else min(self.opening_a_variable * view.dim, self.longest_opening) - used

    def _end_soon(self, view: View) -> bool:
        return view.progress.spent.get(DESCENT, 0) < self.descents * self.short_a_variable * view.dim

    def _constrained_budget(self, view: View) -> int:
        charged = self.descents * self.least_cost_a_variable * view.dim
        if charged > view.budget:
            return 0
        if view.progress.has_searched_widely:
            return self._budget_while_ahead(view)
        each = self.constrained_a_variable * view.dim
        opening = max(each, int(self.constrained_share * view.budget))
        used = max(view.progress.spent.get(DESCENT, 0), charged)
        return min(each, view.remaining) if used < opening else 0

    def _budget_while_ahead(self, view: View) -> int:
        return view.remaining - int(self.last_share * view.budget) if self._is_ahead(view) else 0

    def _is_ahead(self, view: View) -> bool:
        own = first_of(view, descent_kind(view))
        others = [summary.best.fitness for i, summary in view.summaries.items() if i != own]
        return self.reached < min(others, default=np.inf)


@stores("has_opened")
@dataclass(eq=False)
class FirstDescent(MultiStart):
    """Makes the first of `MultiStart`'s descents before any costlier look at the problem, which may be an easy one."""

    def start(self) -> None:
        super().start()
        self.has_opened = False

    def unsuited(self, traits: Traits) -> str | None:
        if traits.has_x0:
            return "the search starts from x0"
        return super().unsuited(traits) or ("the islands share one population" if shares_a_population(traits) else None)

    def observe(self, view: View) -> None:
        """Ignore other descents, since its own is the first."""

    def propose(self, view: View, rng: np.random.Generator) -> Attempt | None:
        if self.has_opened:
            return None
        self.has_opened = True
        return super().propose(view, rng)
