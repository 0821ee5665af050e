"""Who may spend how much of the budget next, when the shares are not adaptive."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from islands.archipelago.messages import Order, Report, Start
from islands.archipelago.settings import Run


@dataclass(frozen=True)
class Situation:
    """All that an allocator sees: counts and values, never the problem."""

    run: Run
    epoch: int
    reports: Sequence[Report]
    idle: Sequence[int]
    free: int  # evaluations that are neither spent nor promised
    spent: int

    @property
    def best_fitness(self) -> float:
        return min(report.best.fitness for report in self.reports)

    @property
    def best_point(self) -> np.ndarray:
        known = [report.best for report in self.reports if report.best.point is not None]
        point = min(known, key=lambda best: best.fitness).point if known else None
        return self.run.problem._space.lower if point is None else point


@dataclass
class Plan:
    orders: dict[int, Order] = field(default_factory=dict)
    closed: set[int] = field(default_factory=set)  # islands that get no migrants this time
    decisions: list[tuple[int, str, int, str]] = field(default_factory=list)  # island, action, evaluations, reason


class Allocator(Protocol):
    """Its fields are its state. An empty plan with nothing under way ends the run."""

    def plan(self, now: Situation) -> Plan: ...


@dataclass
class FixedShares:
    """Each island spends its own part of the budget, evenly over the epochs."""

    budgets: list[int] = field(default_factory=list)
    round: int = 0

    def plan(self, now: Situation) -> Plan:
        run, used = now.run, [report.tally.nfev for report in now.reports]
        is_first = not self.budgets
        if is_first:
            self.budgets = _after_warm_start(run.budgets, used[0])
        unfinished = [i for i in now.idle if used[i] < self.budgets[i]]
        if not unfinished:
            return Plan()
        # Skip the rounds that every island's last batch has already passed.
        due = min(used[i] * run.budget // (self.budgets[i] * run.interval) + 1 for i in unfinished)
        self.round = max(self.round + 1, due)
        plan = Plan()
        for i in unfinished:
            budget = self.budgets[i]
            until = min(budget, -(-budget * self.round * run.interval // run.budget))
            start = Start(budget - used[i], run.sizes[i]) if is_first else None
            plan.orders[i] = Order(now.epoch, max(until, used[i] + is_first), budget, start)
        return plan


@dataclass
class FirstComeFirstServed:
    """An island that finishes gets its next share at once, so faster ones spend more."""

    started: list[int] = field(default_factory=list)

    def plan(self, now: Situation) -> Plan:
        run, n, free, plan = now.run, len(now.reports), now.free, Plan()
        for i in now.idle:
            if free == 0:
                break
            used, share = now.reports[i].tally.nfev, min(free, max(1, run.interval // n))
            promised = share + (free - share) // (2 * n)  # room to finish a batch; what is left of it comes back
            free -= promised
            if i in self.started:
                horizon = used + max(1, (run.budget - now.spent) * used // now.spent)
                plan.orders[i] = Order(now.epoch, used + share, used + promised, horizon=horizon)
            else:
                self.started.append(i)
                start = Start(max(1, run.budgets[i]), run.sizes[i])
                plan.orders[i] = Order(now.epoch, used + share, used + promised, start)
        return plan


def _after_warm_start(budgets: Sequence[int], used: int) -> list[int]:
    """Island 0 evaluates the warm start. What that takes beyond its part comes from the others'."""
    adjusted, excess = [max(budgets[0], used), *budgets[1:]], max(0, used - budgets[0])
    for i in range(1, len(adjusted)):
        taken = min(excess, adjusted[i])
        adjusted[i], excess = adjusted[i] - taken, excess - taken
    return adjusted
