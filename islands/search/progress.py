"""The record of past attempts that an island's strategies share."""

from dataclasses import dataclass, field

import numpy as np

from islands.search.attempt import WIDE
from islands.support.declared import stores


@stores("variables agreements", unfinished="polish_radius", tag="scope")
@dataclass
class Group:
    """Variables that are searched together, while any others keep their best values."""

    variables: np.ndarray
    agreements: int = 0  # later attempts that ended at the same best value
    polish_radius: float | None = None  # within which to polish the best point, if that may not be an optimum yet

    def polish_within(self, radius: float) -> None:
        """Note that the best point is worth polishing within at least this radius."""
        self.polish_radius = max(self.polish_radius or 0, radius)


@stores("whole groups spent wins retired has_explored descents_pay wanted_at", tag="progress")
@dataclass
class Progress:
    """What each kind of attempt has cost and won, and how far the best point is from having converged."""

    whole: Group  # all variables
    groups: list[Group] = field(default_factory=list)  # that do not interact with each other
    spent: dict[str, int] = field(default_factory=dict)  # on all variables, by `kind_of` attempt
    wins: dict[str, int] = field(default_factory=dict)
    retired: list[int] = field(default_factory=list)  # algorithms that keep ending behind
    has_explored: bool = False  # many short searches have covered the box, so no long one need open the run
    descents_pay: bool = True  # until a short try by a population has beaten them, or groups are found
    wanted_at: int | None = None  # the evaluations at which a strategy that has passed wants to be asked again

    @property
    def has_searched_widely(self) -> bool:
        return any(kind.startswith(WIDE) for kind in self.spent)

    def group(self, index: int | None) -> Group:
        return self.whole if index is None else self.groups[index]

    def book(self, kind: str, evaluations: int, has_won: bool) -> None:
        self.spent[kind] = self.spent.get(kind, 0) + evaluations
        if has_won:
            self.wins[kind] = self.wins.get(kind, 0) + 1


def kind_of(label: str, algorithm: int) -> str:
    """The heading under which an attempt's cost and its wins are booked."""
    return f"{label} {algorithm}" if label == WIDE else label
