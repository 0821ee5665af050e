"""The exact best value at given numbers of evaluations, as competitions ask for it. It has no bearing on the search.

The convergence curve cannot give that, since it is thinned, and has points only at the ends of batches.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from islands.support.declared import stores


class Milestones(NamedTuple):
    """What to note of a run without constraints or noise, which is minimised."""

    counts: tuple[int, ...]  # of evaluations, in rising order
    value: float  # at or below which the problem counts as solved


@stores("counts goal values best solved_at solved_with others", tag="milestone log")
@dataclass
class MilestoneLog:
    """One island's best value after each of its own `counts`, and its first value that met the goal."""

    counts: list[int]
    goal: float
    values: list[float] = field(default_factory=list)  # as far as the last improvement
    best: float = math.inf
    solved_at: int | None = None
    solved_with: float = math.inf
    others: int = 0  # the island's evaluations by other algorithms than the one at work

    @classmethod
    def for_share(cls, milestones: Milestones, share: int, budget: int) -> "MilestoneLog":
        """The log of an island with this share of the budget, and so of each count, as islands work side by side."""
        return cls([max(count * share // budget, 1) for count in milestones.counts], milestones.value)

    def note(self, nfev: int, batch: np.ndarray, lowest: float) -> None:
        """Take the values of the batch with which the algorithm at work has reached `nfev`."""
        if not lowest < self.best:
            return
        end = self.others + nfev
        start = end - len(batch)
        while len(self.values) < len(self.counts) and (count := self.counts[len(self.values)]) < end:
            self.values.append(float(batch[: max(count - start, 0)].min(initial=self.best)))
        if lowest <= self.goal < self.best:
            first = int((batch <= self.goal).argmax())
            self.solved_at = start + first + 1
            self.solved_with = batch.item(first)
        self.best = lowest

    def next_marks(self) -> tuple[float, float]:
        """The algorithm's evaluations and the value up to which `note` only has to keep the best value."""
        count = self.counts[len(self.values)] if len(self.values) < len(self.counts) else math.inf
        return count - self.others, self.goal if self.goal < self.best else -math.inf

    def at(self, milestone: int) -> float:
        return self.values[milestone] if milestone < len(self.values) else self.best


def milestone_rows(
    milestones: Milestones, logs: Sequence[tuple[MilestoneLog, int]], budget: int
) -> list[tuple[int, float]]:
    """The run's evaluations and best value at each milestone. Each island's log comes with its share of the budget."""
    rows = [
        (count, min(log.at(i) if count < budget else log.best for log, _ in logs))
        for i, count in enumerate(milestones.counts)
    ]
    solved = [
        (min(math.ceil(log.solved_at * budget / share), budget), log.solved_with)
        for log, share in logs
        if log.solved_at
    ]
    if solved and min(solved)[0] not in milestones.counts:
        rows.append(min(solved))
    return sorted(rows)
