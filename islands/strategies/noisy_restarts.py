"""The search under noise. Values say little about whether to cut an attempt short, so there are a few long ones."""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.evolution.steady import Steady
from islands.search.attempt import WARM_START, WIDE, Attempt, Extension
from islands.search.view import Traits, View
from islands.strategies.attempts import random_start, warm_radius
from islands.strategies.choosing import BundledStrategy, first_of, objection_to
from islands.support.declared import stores


@stores("has_opened")
@dataclass(eq=False)
class NoisyRestarts(BundledStrategy):
    """Offers the whole budget to one attempt. If that converges early, restarts follow, and a search near the best."""

    last_share: float = 0.35  # of the budget, for the search near the best
    first_radius: float = 0.499  # around the centre of the box, which is nearest to all
    restart_a_variable: int = 500
    restart_radius: float = 0.3
    last_radius: float = 0.1
    worthwhile_a_variable: int = 15  # fewer evaluations are better spent on the final race than on another attempt
    warm_stretch: float = 5.0  # times a start's own size, since smaller moves drown in the noise

    replaces = ("SharedPopulation", "WarmStart", "Decompose", "Polish", "GroupRounds", "WideSearch", "Restarts")

    def start(self) -> None:
        self.has_opened = False

    def unsuited(self, traits: Traits) -> str | None:
        return objection_to(traits, Steady)

    def propose(self, view: View, rng: np.random.Generator) -> Attempt | None:
        if self.has_opened and view.remaining < self.worthwhile_a_variable * view.dim:
            return None
        if not self.has_opened or view.box_has_grown:
            self.has_opened = True
            return self._first(view)
        budget = self.restart_a_variable * view.dim
        if view.remaining - budget >= self.last_share * view.budget:
            return _attempt(view, "scout", budget, random_start(view), self.restart_radius)
        return _attempt(view, "polish", view.remaining, view.best_point, self.last_radius)

    def _first(self, view: View) -> Attempt:
        if view.has_x0 or view.user_knows_better:
            return _attempt(view, WARM_START, view.remaining, view.best_point, warm_radius(view, self.warm_stretch))
        return _attempt(view, WIDE, view.remaining, (view.box.lower + view.box.upper) / 2, self.first_radius)


def _attempt(view: View, label: str, budget: int, start: np.ndarray, radius: float) -> Attempt:
    place = first_of(view, Steady)
    return Attempt(place, budget, start, radius, label=label, prune_after=None, extension=Extension.NEVER)
