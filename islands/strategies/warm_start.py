"""A search around a point that came from outside: `x0`, an added point, or one that the box has grown around."""

from dataclasses import dataclass

import numpy as np

from islands.search.attempt import WARM_START, Attempt
from islands.search.view import Traits, View
from islands.strategies.attempts import SHARED, TO_CONVERGE_A_VARIABLE, finishing_attempt, quick_attempt
from islands.strategies.choosing import ANNEALED, BundledStrategy, descent_kind, is_combinatorial, specialist
from islands.strategies.shared_population import may_finish_the_best
from islands.support.declared import stores


@stores("is_due")
@dataclass(eq=False)
class WarmStart(BundledStrategy):
    """Descends from the point and then searches near it with a population."""

    descent_a_variable: int = 250  # a user's point is often on a long, narrow valley
    radius: float = 0.1
    # Of the evaluations left, the population gets enough to converge, but leaves some for looking elsewhere.
    most_parts: int = 10
    most_share: float = 0.75

    is_urgent = True

    def start(self) -> None:
        self.is_due = False

    def unsuited(self, traits: Traits) -> str | None:
        return ANNEALED if is_combinatorial(traits) else None

    def observe(self, view: View) -> None:
        if view.wants_warm_start:
            self.is_due = True
        elif view.ended and view.ended.attempt.label in (WARM_START, SHARED):
            self.is_due = False

    def propose(self, view: View, rng: np.random.Generator) -> list[Attempt]:
        if not self.is_due:
            return []
        self.is_due = False
        wanted = max(view.remaining // self.most_parts, TO_CONVERGE_A_VARIABLE * view.dim)
        budget = min(wanted, int(self.most_share * view.remaining))
        nearby = quick_attempt(view, WARM_START, budget, radius=self.radius)
        if specialist(view, descent_kind(view)) is not None and may_finish_the_best(view):
            return [finishing_attempt(view, self.descent_a_variable), nearby]
        return [nearby]
