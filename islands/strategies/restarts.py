"""Restarts near the best point, at a random place, or over the whole box."""

from dataclasses import dataclass

import numpy as np

from islands.search.attempt import WIDE, Attempt
from islands.search.progress import Progress, kind_of
from islands.search.view import View
from islands.strategies.attempts import WORTHWHILE_A_VARIABLE, quick_attempt, random_start, wide_attempt
from islands.strategies.choosing import BundledStrategy, active_generalists, generalists
from islands.support.declared import stores


@stores("losses")
@dataclass(eq=False)
class Restarts(BundledStrategy):
    """Always proposes the kind of restart that has cost the least for what it has won.

    It also retires an algorithm whose wide searches keep ending behind. Its shares are of the evaluations left.
    """

    wide_share: float = 0.5  # each wide restart leaves as much again for later ones
    least_wide_a_variable: int = 300  # with less, a wide search does not get past its first phase
    near_share: float = 0.4  # a restart near the best is sized like a wide search, so that it can cross ridges
    most_near_share: float = 0.6
    # Its radius is between 0.1 to the power of these, drawn evenly in the logarithm, since basins come in any size.
    least_near_decades: float = 0.7
    most_near_decades: float = 2.0
    random_a_variable: int = 1_000  # a restart at a random place usually converges or is pruned long before that
    random_radius: float = 0.25
    expected_use: float = 0.5  # of an attempt's budget, since many are cut short
    losses_to_retire: int = 3  # one or two may be bad luck

    def start(self) -> None:
        self.losses: dict[int, int] = {}  # of each algorithm's wide searches, in a row

    def observe(self, view: View) -> None:
        result = view.ended
        if not result or result.attempt.label != WIDE or result.attempt.group is not None:
            return
        place = result.algorithm
        if place not in generalists(view):
            return
        self.losses[place] = self.losses.get(place, 0) + 1 if result.is_behind() else 0
        is_needed = view.algorithms[place].is_local or len(active_generalists(view)) == 1
        if self.losses[place] >= self.losses_to_retire and not is_needed:
            view.progress.retired.append(place)
            view.note("retire", f"{self.losses_to_retire} wide searches in a row ended behind", place)

    def propose(self, view: View, rng: np.random.Generator) -> Attempt:
        remaining = view.remaining
        budget = max(int(self.most_near_share * remaining), min(remaining, WORTHWHILE_A_VARIABLE * view.dim))
        decades = rng.uniform(self.least_near_decades, self.most_near_decades)
        near = quick_attempt(view, "near", budget, radius=0.1**decades)
        near.planned_budget = max(near.planned_budget or 0, int(self.near_share * remaining))
        random = quick_attempt(view, "scout", self.random_a_variable * view.dim, radius=self.random_radius)
        options = [near, random]
        if self.wide_share * remaining >= self.least_wide_a_variable * view.dim:
            options += [wide_attempt(view, i, self.wide_share * remaining) for i in active_generalists(view)]
        chosen = min(options, key=lambda attempt: self._price(attempt, view.progress))
        if chosen is random:
            chosen.start = random_start(view)
        return chosen

    def _price(self, attempt: Attempt, progress: Progress) -> float:
        kind = kind_of(attempt.label, attempt.algorithm)
        cost = progress.spent.get(kind, 0) + self.expected_use * (attempt.planned_budget or 0)
        return cost / (1 + progress.wins.get(kind, 0))
