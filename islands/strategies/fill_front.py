"""The evolution that fills in a front."""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.base import population_size
from islands.algorithms.fronts.weave import Weave
from islands.search.attempt import Attempt
from islands.search.view import Traits, View
from islands.strategies.choosing import BundledStrategy, first_of
from islands.support.declared import stores


@stores("has_news")
@dataclass(eq=False)
class FillFront(BundledStrategy):
    """Runs one multi-objective population for the whole run, which takes in what other strategies find."""

    def start(self) -> None:
        self.has_news = True  # the front has points that the population has not seen

    def unsuited(self, traits: Traits) -> str | None:
        return f"{Weave.name} is not among the algorithms" if first_of(traits, Weave) is None else None

    def observe(self, view: View) -> None:
        if view.ended and view.ended.attempt.label != self.name:
            self.has_news = True

    def propose(self, view: View, rng: np.random.Generator) -> Attempt:
        place = first_of(view, Weave)
        assert place is not None
        pause_at = view.progress.wanted_at
        front = view.front if self.has_news else None
        self.has_news = False
        return Attempt(
            place,
            budget=None if pause_at is None else max(pause_at - view.spent, 1),
            population=population_size(view.algorithms[place], view.dim, view.remaining),
            planned_budget=view.remaining,
            may_converge=False,
            resumes=True,
            front=front,
            reason="to fill in the front",
        )
