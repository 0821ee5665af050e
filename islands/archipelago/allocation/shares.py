"""Who may spend how much of the budget next, when the shares are not adaptive."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from islands.algorithms.base import in_widths
from islands.archipelago.allocation.planning import Plan, Situation
from islands.archipelago.messages import Launch, Order
from islands.archipelago.settings import Run
from islands.support.declared import stores


@stores("budgets round", tag="fixed shares")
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
            launch = Launch(budget - used[i], _size(run, i)) if is_first else None
            plan.orders[i] = Order(now.epoch, max(until, used[i] + is_first), budget, launch)
        return plan


@stores("started", tag="first come")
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
                launch = Launch(max(1, run.budgets[i]), _size(run, i))
                plan.orders[i] = Order(now.epoch, used + share, used + promised, launch)
        return plan


def _size(run: Run, island: int) -> int | None:
    """The usual population, unless that would leave workers idle."""
    if run.sizes[island] or run.layout.width == 1:
        return run.sizes[island]
    usual = run.solver.algorithms[island].default_population(len(run.space.lower), run.budgets[island])
    return in_widths(usual, run.layout.width)


def _after_warm_start(budgets: Sequence[int], used: int) -> list[int]:
    """Island 0 evaluates the warm start. What that takes beyond its part comes from the others'."""
    adjusted, excess = [max(budgets[0], used), *budgets[1:]], max(0, used - budgets[0])
    for i in range(1, len(adjusted)):
        taken = min(excess, adjusted[i])
        adjusted[i], excess = adjusted[i] - taken, excess - taken
    return adjusted
