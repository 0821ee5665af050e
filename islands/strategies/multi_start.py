"""Restarted descents, which solve a smooth problem with many minima far sooner than a population does."""

from dataclasses import dataclass

import numpy as np

from islands.search.attempt import Attempt
from islands.search.view import Traits, View
from islands.strategies.attempts import DESCENT, descents_lead, restarted_descent
from islands.strategies.choosing import BundledStrategy, objection_to_restarts
from islands.support.declared import stores

_PERTURBED = "perturbed descent"


@stores("costs wins spent_to_win")
@dataclass(eq=False)
class MultiStart(BundledStrategy):
    """Descends from random starts and from perturbed copies of the best point (iterated local search), while that pays.

    The kind of start that has cost less for each new best point comes next. Once neither has found one for long, the
    populations have their turn. It goes on after that only if they have not beaten the descents.
    """

    descent_a_variable: int = 100  # one that leads by then is extended
    patience_a_variable: int = 300  # without a new best point, or as long as it took to find the last, if that is more
    constrained_patience_a_variable: int = 100  # there, no population has had a short try beforehand
    last_share: float = 0.1  # of the budget, left for a population to search near the best
    least_gain: float = 1e-5  # relative. With less, a descent has found the same optimum.
    least_cost_a_variable: int = 3  # that a descent is charged. One that starts where the objective may not go is free.
    # A perturbation either draws a few neighbouring variables anew, which often describe one part, or moves all.
    redraw_chance: float = 0.5
    most_redrawn: int = 4
    radius: float = 0.15

    def start(self) -> None:
        self.costs = {DESCENT: 0, _PERTURBED: 0}
        self.wins = {DESCENT: 0, _PERTURBED: 0}
        self.spent_to_win = 0  # the sum of the costs at the last win

    def unsuited(self, traits: Traits) -> str | None:
        return objection_to_restarts(traits)

    def observe(self, view: View) -> None:
        if view.is_reopened:
            self.start()
        result = view.ended
        if not result or (label := result.attempt.label) not in self.costs:
            return
        self.costs[label] += max(result.evaluations, self.least_cost_a_variable * view.dim)
        if result.fitness + self.least_gain * abs(result.fitness) < result.best_before < np.inf:
            self.wins[label] += 1
            self.spent_to_win = sum(self.costs.values())

    def propose(self, view: View, rng: np.random.Generator) -> Attempt | None:
        room = view.remaining - int(self.last_share * view.budget)
        if room <= 0 or not self._pays(view):
            return None
        label = min(self.costs, key=lambda each: self.costs[each] / (1 + self.wins[each]) ** 2)
        attempt = restarted_descent(view, label, min(self.descent_a_variable * view.dim, room))
        if label == _PERTURBED:
            attempt.start = self._perturbed(view)
            attempt.radius = 0.0
            attempt.population = 1
        return attempt

    def _pays(self, view: View) -> bool:
        progress = view.progress
        spent = sum(self.costs.values())
        if spent > view.budget or progress.groups:
            return False
        if progress.has_searched_widely:
            return descents_lead(view)
        patience = self.constrained_patience_a_variable if view.is_constrained else self.patience_a_variable
        return progress.descents_pay and spent - self.spent_to_win < max(patience * view.dim, self.spent_to_win)

    def _perturbed(self, view: View) -> np.ndarray:
        rng = view.start_rng()
        box = view.box
        point = view.best_point
        if rng.random() >= self.redraw_chance:
            return rng.uniform(*box.near(point, self.radius))
        first = rng.integers(view.dim)
        redrawn = slice(first, first + 1 + rng.integers(self.most_redrawn))
        point[redrawn] = rng.uniform(box.lower[redrawn], box.upper[redrawn])
        return point
