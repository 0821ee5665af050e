"""Who may spend how much of the budget next, when the shares are not adaptive."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from islands.algorithms.base import in_widths, population_size
from islands.algorithms.model_based import ModelBased
from islands.search.allocation.planning import Plan, Situation
from islands.search.messages import FROM_NO_ISLAND, Launch, Migrant, Order
from islands.search.settings import Run
from islands.support.declared import stores


@stores("budgets round", tag="fixed shares")
@dataclass
class FixedShares:
    """Each island spends its own part of the budget, evenly over the epochs."""

    budgets: list[int] = field(default_factory=list)
    round: int = 0

    def plan(self, now: Situation) -> Plan:
        run, used = now.run, [report.tally.nfev for report in now.reports]
        is_first, has_changed = not self.budgets, sum(self.budgets) != run.budget
        if has_changed:
            self.budgets, self.round = shares_of_at_least(run.budgets, used), 0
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
            order = Order(now.epoch, max(until, used[i] + has_changed), budget)
            if is_first or (has_changed and _needs_a_new_start(now, i, budget - used[i])):
                best = now.reports[i].best
                seed = () if is_first or best.point is None else (Migrant(FROM_NO_ISLAND, best.point, best.fitness),)
                order = replace(order, launch=Launch(budget - used[i], _size(run, i)), migrants=seed)
            elif has_changed:
                order = replace(order, horizon=budget)
            plan.orders[i] = order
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


def _needs_a_new_start(now: Situation, island: int, budget: int) -> bool:
    """When a run goes on: whether the island's population is far too small for what it now has left."""
    algorithm, members = now.run.solver.algorithms[island], now.reports[island].population
    wanted = population_size(algorithm, now.dim, budget, _size(now.run, island))
    return not members or (2 * members < wanted and not isinstance(algorithm, ModelBased))


def shares_of_at_least(wanted: Sequence[int], least: Sequence[int]) -> list[int]:
    """What an island has taken beyond its part, as the first does for a warm start, comes from the others'."""
    shares = list(map(max, wanted, least))
    excess = sum(shares) - sum(wanted)
    for i, floor in enumerate(least):
        taken = min(excess, shares[i] - floor)
        shares[i], excess = shares[i] - taken, excess - taken
    return shares
