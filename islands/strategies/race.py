"""The search of many coupled variables, where a run has time for only one method to get far."""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.evolution.blend import Blend
from islands.algorithms.evolution.nes import NES
from islands.algorithms.local.lbfgs import LBFGS
from islands.search.attempt import Attempt, Extension
from islands.search.view import AttemptResult, Traits, View
from islands.strategies.attempts import KINK_RADIUS
from islands.strategies.choosing import MANY_VARIABLES, BundledStrategy, objection_to, specialist
from islands.support.declared import stores

_LABEL = "race"


@stores("reached turns round")
@dataclass(eq=False)
class Race(BundledStrategy):
    """Races a descent, an evolution strategy and a differential evolution, and drops the worst after each round.

    The winner gets the rest of the budget. If it converges, the next best goes on. Its shares are of the budget.
    """

    first_share: float = 0.07  # for each of them
    second_share: float = 0.11  # for each of the best two
    last_share: float = 0.1  # left for a descent, if the differential evolution wins
    least_descent_a_variable: int = 4  # in the first round. With less, it would hardly take a step.
    descent_radius: float = 0.05  # around the centre of the box, which is nearest to all

    def start(self) -> None:
        self.reached: dict[int, float] = {}  # the fitness of each algorithm that can go on
        self.turns: list[int] = []  # the algorithms that are yet to run in this round
        self.round = 0

    def unsuited(self, traits: Traits) -> str | None:
        if traits.dim <= MANY_VARIABLES:
            return f"there are no more than {MANY_VARIABLES} variables"
        return objection_to(traits, NES)

    def observe(self, view: View) -> None:
        if view.is_reopened:
            self.start()

    def propose(self, view: View, rng: np.random.Generator) -> Attempt | None:
        if view.progress.groups:
            return None
        if not self.turns:
            self.turns = self._next_round(view)
        return self._attempt(view, self.turns.pop(0)) if self.turns else None

    def update(self, attempt: Attempt, result: AttemptResult) -> None:
        place = result.algorithm
        self.reached[place] = min(result.fitness, self.reached.get(place, np.inf))
        if result.halt or self.round > 2:
            del self.reached[place]

    def _next_round(self, view: View) -> list[int]:
        self.round += 1
        if self.round > 1:
            return sorted(self.reached, key=self.reached.__getitem__)[: 2 if self.round == 2 else 1]
        has_time = self.first_share * view.budget >= self.least_descent_a_variable * view.dim
        places = [specialist(view, kind) for kind in ((LBFGS, NES, Blend) if has_time else (NES, Blend))]
        return [each for each in places if each is not None]

    def _attempt(self, view: View, place: int) -> Attempt:
        algorithm = view.algorithm(place)
        attempt = Attempt(place, label=_LABEL, prune_after=None, extension=Extension.NEVER)
        if self.round <= 2:
            attempt.budget = max(int((self.first_share if self.round == 1 else self.second_share) * view.budget), 1)
        if isinstance(algorithm, Blend):  # its population shrinks over a budget, so it begins anew in each round
            attempt.budget = attempt.budget or max(view.remaining - int(self.last_share * view.budget), 1)
            return attempt
        attempt.resumes = True
        attempt.planned_budget = view.remaining
        if isinstance(algorithm, LBFGS):
            attempt.start = (view.box.lower + view.box.upper) / 2
            attempt.radius = self.descent_radius
            attempt.polish_radius = KINK_RADIUS
        return attempt
