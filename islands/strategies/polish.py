"""A small population around the best point, which takes that the rest of the way to its optimum."""

from dataclasses import dataclass

import numpy as np

from islands.search.attempt import Attempt
from islands.search.view import AttemptResult, View
from islands.strategies.attempts import is_near_the_end, quick_attempt
from islands.strategies.choosing import BundledStrategy
from islands.support.declared import stores


@stores()
@dataclass(eq=False)
class Polish(BundledStrategy):
    """Polishes a best point that has not converged: at the end of the run, or at once if there are constraints."""

    constrained_parts: int = 2  # progress along a constraint is slow, so that polish may take half of what is left

    def propose(self, view: View, rng: np.random.Generator) -> Attempt | None:
        progress = view.progress
        if is_near_the_end(view):
            indices = [None, *range(len(progress.groups))]
            unconverged = [i for i in indices if progress.group(i).polish_radius is not None]
            sizes = [len(progress.group(i).variables) for i in unconverged]
            return _polish(view, view.remaining * sizes[0] // sum(sizes), unconverged[0]) if unconverged else None
        if view.is_constrained and progress.whole.polish_radius is not None:
            return _polish(view, view.remaining // self.constrained_parts, None)
        return None

    def update(self, attempt: Attempt, result: AttemptResult) -> None:
        result.view.progress.group(attempt.group).polish_radius = result.radius_to_polish if result.improved else None


def _polish(view: View, budget: int, group: int | None) -> Attempt:
    radius = view.progress.group(group).polish_radius
    # It starts at the best point, and so is behind that at first as a matter of course.
    return quick_attempt(view, "polish", budget, group, radius=radius, prune_after=None, migrants_after=0.0)
