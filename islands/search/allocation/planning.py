"""What an allocator is shown, and what it answers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from islands.evaluation.evaluated import Evaluated
from islands.evaluation.harvest import Harvest
from islands.model.box import Box
from islands.search.allocation.cast import specialist
from islands.search.messages import Order, Report
from islands.search.news import News
from islands.search.settings import Run, Specialist


@dataclass
class Situation:
    """All that an allocator goes by: settings, counts and values, never the problem's name or optimum."""

    run: Run
    epoch: int
    reports: Sequence[Report]
    idle: Sequence[int]
    free: int  # evaluations that are neither spent nor promised
    spent: int
    best: Evaluated  # of the islands' points and those that the user added
    is_constrained: bool  # as far as is known, since an objective may turn out to report constraints
    box: Box
    box_has_grown: bool = False  # since the last plan, because the best point came near an open side
    news: News = field(default_factory=News)  # from other lanes
    sketch: Harvest | None = None  # of the front so far, if there are several objectives
    has_additions: bool = False  # to that front, by the user, since the last plan

    @property
    def dim(self) -> int:
        return len(self.box.lower)

    @property
    def best_point(self) -> np.ndarray:
        if self.best.point is not None:
            return self.best.point
        return (self.box.lower + self.box.upper) / 2 if self.run.x0 is None else self.run.x0[0]

    @property
    def user_knows_better(self) -> bool:
        """Whether the best point is one that the user added."""
        return self.best.fitness < self.news.best.fitness and not self._has_found_the_best

    @property
    def answers_for_the_best(self) -> bool:
        """Whether it falls to this lane to finish the best point. The same descent in several would be wasted."""
        if self.run.lane is None:
            return True
        return self.best.point is not None and (
            self._has_found_the_best or (self.user_knows_better and not self.run.lane)
        )

    @property
    def _has_found_the_best(self) -> bool:
        return any(report.best.fitness <= self.best.fitness for report in self.reports)

    def island_of(self, kind: type[Specialist]) -> int | None:
        return specialist(self.run, kind, self.is_constrained)


class Decision(NamedTuple):
    """A row of the run's `decisions`, without the epoch and the count that the coordinator puts before it."""

    island: int
    action: str
    evaluations: int
    reason: str


@dataclass
class Plan:
    """The next orders."""

    orders: dict[int, Order] = field(default_factory=dict)
    closed: set[int] = field(default_factory=set)  # islands that get no migrants this time
    decisions: list[Decision] = field(default_factory=list)
    elites: list[tuple[np.ndarray, float]] = field(default_factory=list)  # new ones, for other lanes to build on

    def note(self, island: int, action: str, evaluations: int, reason: str) -> None:
        self.decisions.append(Decision(island, action, evaluations, reason))


class Allocator(Protocol):
    """Decides who spends what. It has only state, which it declares; settings come with the situation."""

    def plan(self, now: Situation) -> Plan: ...
