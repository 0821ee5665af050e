"""Wide searches of the groups of variables that `Decompose` has found."""

from dataclasses import dataclass

import numpy as np

from islands.search.attempt import Attempt
from islands.search.view import AttemptResult, View
from islands.strategies.attempts import WORTHWHILE_A_VARIABLE, is_near_the_end, polish_reserve, wide_attempt
from islands.strategies.choosing import BundledStrategy, active_generalists
from islands.support.declared import stores


@stores("rounds")
@dataclass(eq=False)
class GroupRounds(BundledStrategy):
    """Lets the algorithms take turns to search every group. Large groups, and those still in doubt, get more."""

    agreements_to_settle: int = 2  # a group is taken as solved once so many more attempts have ended at its best value
    round_share: float = 0.3  # of the budget, which leaves room for each algorithm to have a round
    least_round_a_variable: int = 600
    size_power: float = 1.5  # a group's difficulty grows faster than its size
    agreement_discount: float = 0.4  # each agreement makes a better value in that group less likely

    def start(self) -> None:
        self.rounds = 0

    def propose(self, view: View, rng: np.random.Generator) -> list[Attempt]:
        groups = view.progress.groups
        if all(group.agreements >= self.agreements_to_settle for group in groups) or is_near_the_end(view):
            return []
        turns = sorted(active_generalists(view), key=lambda i: not view.algorithms[i].is_local)
        algorithm = turns[self.rounds % len(turns)]
        self.rounds += 1
        wanted = max(self.round_share * view.budget, self.least_round_a_variable * view.dim)
        total = min(wanted, view.remaining - polish_reserve(view))
        weights = [len(each.variables) ** self.size_power * self.agreement_discount**each.agreements for each in groups]
        shares = [total * weight / sum(weights) for weight in weights]
        return [
            wide_attempt(view, algorithm, share, i)
            for i, share in enumerate(shares)
            if share >= min(WORTHWHILE_A_VARIABLE * len(groups[i].variables), max(shares))
        ]

    def update(self, attempt: Attempt, result: AttemptResult) -> None:
        group = result.view.progress.group(attempt.group)
        if result.improved:
            group.agreements = 0
        elif not result.is_behind():
            group.agreements += 1
