"""A search by a model of the objective, for a budget so small that every evaluation must count."""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.evolution.blend import Blend
from islands.algorithms.local.sweep import Sweep
from islands.algorithms.surrogate.kriging import Kriging
from islands.search.attempt import WARM_START, WIDE, Attempt
from islands.search.view import Traits, View
from islands.strategies.attempts import ended_descent, random_start, surrogate_attempt, warm_radius, wide_attempt
from islands.strategies.choosing import BundledStrategy, first_of, objection_to, specialist
from islands.support.declared import stores

_TURN_SHARE = 0.4  # of the budget. Discrete variables are then swept, and the model goes on if that gains nothing.


@stores("is_on_probation hits modelled")
@dataclass(eq=False)
class Surrogate(BundledStrategy):
    """Lets a model choose the points, and starts it again elsewhere once it has converged.

    It opens with a probation. Where the model seldom finds a better point, a population takes most of the budget.
    """

    probation_a_variable: int = 7
    fewest: int = 40  # evaluations. With fewer, neither a probation nor a population shows anything.
    design_a_variable: int = 2  # the first points, which no model has chosen
    least_hits: float = 0.28  # of the model's points. On a smooth function, a third to two thirds improve on the best.
    kept_a_variable: int = 23  # for the model. The population gets a share of the budget beyond that.
    population_share: float = 0.8
    restart_radius: float = 0.5

    replaces = ("FirstDescent", "Decompose", "Finish", "MultiStart", "Polish", "GroupRounds", "WideSearch", "Restarts")

    def start(self) -> None:
        self.is_on_probation = False
        self.hits = 0  # the model's points that were better than all before them
        self.modelled = np.inf  # the fitness of the last best point that a model has reached or started from

    def unsuited(self, traits: Traits) -> str | None:
        return objection_to(traits, Kriging)

    def observe(self, view: View) -> None:
        if self.is_on_probation:
            self.hits += len([nfev for nfev, _, _ in view.last_step.trace if nfev > self._design(view)])
        if view.ended and view.ended.attempt.label == WARM_START:
            self.modelled = min(self.modelled, view.ended.best_before)
        elif (descent := ended_descent(view)) and not descent.is_behind():
            self.modelled = view.best_fitness

    def propose(self, view: View, rng: np.random.Generator) -> Attempt:
        summary = view.summary_of(first_of(view, Kriging) or 0)
        if attempt := self._probation(view, has_begun=summary.nfev > 0):
            return attempt
        if not summary.nfev:
            return surrogate_attempt(view, WIDE, _turn(view))
        if view.best_fitness < min(summary.best.fitness, self.modelled):
            self.modelled = view.best_fitness
            return warm_surrogate_attempt(view)
        start = random_start(view)
        return surrogate_attempt(view, "scout", _turn(view), start=start, radius=self.restart_radius, can_wait=True)

    def _probation(self, view: View, has_begun: bool) -> Attempt | None:
        """The model's first attempt; or the population's, if that has just failed."""
        blend = specialist(view, Blend)
        length = max(self.probation_a_variable * view.dim, self.fewest)
        share = int(self.population_share * (view.budget - self.kept_a_variable * view.dim))
        # A batch counts as one hit at most, and the population's batches would leave workers idle.
        if blend is None or share < self.fewest or view.parallel > 1:
            return None
        has_failed = self.is_on_probation and self.hits < self.least_hits * (length - self._design(view))
        self.is_on_probation = not has_begun
        if self.is_on_probation:
            return surrogate_attempt(view, WIDE, length)
        return wide_attempt(view, blend, share) if has_failed else None

    def _design(self, view: View) -> int:
        return self.design_a_variable * view.dim + 1


def warm_surrogate_attempt(view: View) -> Attempt:
    return surrogate_attempt(view, WARM_START, _turn(view), radius=warm_radius(view), can_wait=True)


def _turn(view: View) -> int:
    """What the model may spend at a stretch."""
    return view.remaining if specialist(view, Sweep) is None else max(int(_TURN_SHARE * view.budget), 1)
