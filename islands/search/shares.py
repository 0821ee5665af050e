"""The policies that say how far each island may go in the next epoch."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

from islands.algorithms.base import in_widths
from islands.algorithms.fronts.base import FrontSearch
from islands.search import stop_rules
from islands.search.attempt import Attempt
from islands.search.logbook import Logbook
from islands.search.messages import Order, Report
from islands.search.settings import Run
from islands.search.stops import Stop
from islands.support.declared import stores

_EPOCHS_OF_A_FRONT = 15  # each ends with work on the archive, so there are fewer than with one objective
# The random points that show the scales of several objectives: at most so many, and one part in so many of the budget.
_SAMPLE = 50
_SAMPLE_PARTS = 10


@dataclass
class Standing:
    """The run as a policy sees it."""

    run: Run  # with the budget that may be planned for
    epoch: int
    reports: Sequence[Report]
    orders: Mapping[int, Order]  # those that are out
    counted: int  # the evaluations of the epochs that have ended
    logbook: Logbook
    is_stopping: bool
    has_a_front: bool

    @property
    def used(self) -> list[int]:
        return [report.counts.nfev for report in self.reports]

    @property
    def idle(self) -> list[int]:
        return [i for i in range(len(self.reports)) if i not in self.orders]


class Shares(ABC):
    """A policy for sharing the budget among islands. It has only state, which it declares."""

    lead: ClassVar[int] = 0  # the epochs by which an island may be ahead of the slowest

    @abstractmethod
    def allot(self, now: Standing) -> dict[int, Order]:
        """The next orders of idle islands, with their counts filled in."""

    def go_on(self, run: Run, least: Sequence[int]) -> None:  # noqa: B027
        """Follow a budget that may have changed. Each island must be allowed to reach its count in `least`."""


@stores(tag="whole budget")
@dataclass
class WholeBudget(Shares):
    """The policy for a single island, whose strategies hand out the whole budget."""

    def allot(self, now: Standing) -> dict[int, Order]:
        run = now.run
        interval = run.interval
        if run.problem.checked_objectives and not run.solver.interval:
            interval = max(interval, run.budget // _EPOCHS_OF_A_FRONT)
        return {0: Order(now.epoch, min(now.used[0] + interval, run.budget), run.budget, run.budget)}


@stores("budgets round", tag="fixed shares")
@dataclass
class FixedShares(Shares):
    """The policy under which each island spends its own part of the budget, evenly over the epochs."""

    budgets: list[int] = field(default_factory=list)
    round: int = 0

    def allot(self, now: Standing) -> dict[int, Order]:
        run = now.run
        used = now.used
        is_first = not self.budgets
        has_changed = sum(self.budgets) != run.budget
        if has_changed:
            self.budgets = shares_of_at_least(run.budgets, used)
            self.round = 0
        unfinished = [i for i in now.idle if used[i] < self.budgets[i]]
        if not unfinished:
            return {}
        # Skip the rounds that every island's last batch has already passed.
        interval = run.interval
        due = min(used[i] * run.budget // (self.budgets[i] * interval) + 1 for i in unfinished)
        self.round = max(self.round + 1, due)
        orders = {}
        for i in unfinished:
            budget = self.budgets[i]
            until = min(budget, -(-budget * self.round * interval // run.budget))
            orders[i] = Order(now.epoch, max(until, used[i] + 1) if has_changed else until, budget, budget)
            if has_changed and not is_first:
                orders[i].horizon = budget
        return orders


@stores("budgets", tag="first come shares")
@dataclass
class FirstComeFirstServed(Shares):
    """The policy under which an island that finishes gets its next share at once, so that faster ones spend more."""

    budgets: dict[int, int] = field(default_factory=dict)  # that the islands which have begun first planned for

    def allot(self, now: Standing) -> dict[int, Order]:
        run = now.run
        used = now.used
        spent = sum(used)
        free = run.budget - spent - sum(order.limit - used[i] for i, order in now.orders.items())
        orders = {}
        for i in now.idle:
            if free <= 0:
                break
            share = min(free, max(1, run.interval // len(used)))
            promised = share + (free - share) // (2 * len(used))  # room to finish a batch; what is left comes back
            free -= promised
            horizon = used[i] + max(1, (run.budget - spent) * used[i] // spent) if i in self.budgets else None
            budget = self.budgets.setdefault(i, used[i] + max(1, run.budgets[i]))
            orders[i] = Order(now.epoch, used[i] + share, used[i] + promised, budget, horizon)
        return orders


@stores("subproblems", tag="front shares")
@dataclass
class FrontShares(Shares):
    """The policy for a front that the user's own algorithms search for, side by side on equal parts of the budget."""

    subproblems: int = 0  # scalarized attempts that have begun

    def allot(self, now: Standing) -> dict[int, Order]:
        run = now.run
        used = now.used
        reads_objectives = [isinstance(each, FrontSearch) for each in run.solver.algorithms]
        is_first = now.epoch <= (0 if run.x0 is None else 1)
        if not all(reads_objectives) and (is_first or not now.has_a_front):
            return {0: self._sample(now)}
        orders = {}
        for i, share in enumerate(shares_of_at_least(run.budgets, used)):
            if used[i] >= share:
                continue
            until = min(share, used[i] + max(run.interval // len(used), 1))
            orders[i] = Order(now.epoch, until, share, share, subproblem=self.subproblems)
            if reads_objectives[i]:
                orders[i].horizon = share
            elif now.reports[i].is_between_attempts:
                self.subproblems += 1
        return orders

    def _sample(self, now: Standing) -> Order:
        run = now.run
        box = run.first_box
        wanted = in_widths(min(_SAMPLE, run.budget // _SAMPLE_PARTS), run.solver.parallel or 1)
        count = min(wanted, run.budget - sum(now.used))
        points = run.step_stream(now.epoch).uniform(box.lower, box.upper, (count, len(box.lower)))
        end = now.used[0] + count
        return Order(now.epoch, end, end, end, attempt=Attempt(points=points, label="scales"))


@stores("budgets ends epochs first_closed", tag="parallel shares")
@dataclass
class ParallelShares(Shares):
    """The policy for a parallel search, whose islands have equal parts of the budget and seldom wait for each other.

    An island may begin an epoch once the epoch before the last has ended, and hears of just that one. What it hears
    therefore does not depend on the order in which calls return. An asynchronous island never waits.
    """

    budgets: list[int] = field(default_factory=list)
    ends: dict[int, int] = field(default_factory=dict)  # of the epochs that may begin: an island's evaluations by then
    epochs: list[int] = field(default_factory=list)  # that each island has been given
    first_closed: int = 0  # the first epoch that may not begin yet

    lead = 1

    def go_on(self, run: Run, least: Sequence[int]) -> None:
        islands = run.layout.islands
        width = run.layout.width
        batches, rest = divmod(run.budget, width)
        each, spare = divmod(batches, islands)
        even = [(each + 1 if i < spare else each) * width for i in range(islands)]
        even[spare] += rest
        starting_points = 0 if run.x0 is None else len(run.x0)  # the first island evaluates them
        self.budgets = shares_of_at_least(even, [max(least[0], starting_points), *least[1:]])

    def allot(self, now: Standing) -> dict[int, Order]:
        if not self.epochs:
            self.epochs = [0] * len(now.reports)
        if not self.budgets:
            self.go_on(now.run, now.used)
        idle = sorted(now.idle, key=self.epochs.__getitem__)  # or the island that all wait for is served last again
        if now.run.solver.asynchronous:
            allot = self._allot_point_by_point if now.run.layout.shares_table else self._allot_at_once
            return {} if now.is_stopping else allot(now, idle)
        if not now.is_stopping:
            self._open_epochs(now)
        # An island that has no budget left still reports, so that epochs end.
        return {i: self._order(i, self.ends[self.epochs[i]]) for i in idle if self.epochs[i] < self.first_closed}

    def _order(self, island: int, until: int) -> Order:
        budget = self.budgets[island]
        self.epochs[island] += 1
        return Order(self.epochs[island] - 1, min(until, budget), budget, budget)

    def _open_epochs(self, now: Standing) -> None:
        while self.first_closed <= now.epoch + self.lead:
            last = self.ends.get(self.first_closed - 1, 0)
            under_way = sum(min(last, each) for each in self.budgets) - now.counted
            self.ends[self.first_closed] = last + _epoch_length(now, max(under_way, 0))
            self.ends = {epoch: end for epoch, end in self.ends.items() if epoch >= now.epoch}
            self.first_closed += 1

    def _allot_point_by_point(self, now: Standing, idle: list[int]) -> dict[int, Order]:
        """One evaluation for each idle island, for as long as the run has any left. None has a budget of its own."""
        used = now.used
        free = now.run.budget - sum(now.orders[i].limit if i in now.orders else each for i, each in enumerate(used))
        orders = {}
        for i in [each for each in idle if now.reports[each].dead_end is not Stop.NO_PROPOSALS]:
            count = min(len(now.run.x0) if now.run.x0 is not None and i == 0 and not self.epochs[0] else 1, free)
            if count > 0:
                self.budgets[i] = used[i] + count
                orders[i] = self._order(i, self.budgets[i])
                free -= count
        return orders

    def _allot_at_once(self, now: Standing, idle: list[int]) -> dict[int, Order]:
        """The orders of asynchronous islands. Slow ones hand batches of their budgets to fast ones, to end together."""
        used = now.used
        width = now.run.layout.width
        mean_left = (now.run.budget - sum(used)) / len(used)
        ends = [now.orders[i].until if i in now.orders else each for i, each in enumerate(used)]
        orders = {}
        for i in idle:
            batches_ahead = int((mean_left - (self.budgets[i] - used[i])) / width)
            if used[i] == self.budgets[i]:
                batches_ahead = max(batches_ahead, 1)
            self.budgets[i] += min(batches_ahead * width, now.run.budget - sum(self.budgets))
            if used[i] < self.budgets[i] and now.reports[i].dead_end is not Stop.NO_PROPOSALS:
                orders[i] = self._order(i, used[i] + _epoch_length(now, sum(ends) - now.counted))
                ends[i] = orders[i].until
        return orders


def _epoch_length(now: Standing, under_way: int) -> int:
    """Islands learn of a stop only between epochs, so those get shorter where one may be near."""
    layout = now.run.layout
    room = stop_rules.evaluations_to_next_check(now.run, now.logbook, now.counted + under_way) / layout.islands
    return max(int(min(room, layout.epoch_length)) // layout.width, 1) * layout.width


def shares_for(run: Run) -> Shares:
    if run.solver.is_adaptive:
        return ParallelShares() if run.is_parallel else WholeBudget()
    if run.problem.checked_objectives:
        return FrontShares()
    return FirstComeFirstServed() if run.solver.asynchronous else FixedShares()


def shares_of_at_least(wanted: Sequence[int], least: Sequence[int]) -> list[int]:
    """The wanted shares, where what an island has taken beyond its own comes from the others'."""
    shares = list(map(max, wanted, least))
    excess = sum(shares) - sum(wanted)
    for i, floor in enumerate(least):
        taken = min(excess, shares[i] - floor)
        shares[i] -= taken
        excess -= taken
    return shares
