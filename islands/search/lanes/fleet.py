"""Keeps the lanes going, each on its own part of the budget, and passes the news of each to all.

A lane works in legs, and an epoch is one leg of every lane. Lanes do not wait for the end of an epoch: one may start a
leg once the epoch before the last has ended, and gets the news of just that epoch. What it hears therefore does not
depend on the order in which calls return. An asynchronous lane never waits, and gets whatever news there is.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from islands.search import stop_rules
from islands.search.allocation.shares import shares_of_at_least
from islands.search.bookkeeper import Bookkeeper
from islands.search.messages import Order, Report
from islands.search.news import News, digest
from islands.search.settings import Run
from islands.search.stops import Stop
from islands.support.declared import restore, stores


@stores(
    budgets="_budgets", legs="_legs", frontier="_frontier", unsettled="_unsettled", settled="_settled",
    bulletin="_bulletin", heard="_heard", ends="_ends",
)  # fmt: skip
class Fleet(Bookkeeper):
    """The coordinator of several lanes, which stand in the place of its islands."""

    lead = 1

    def __init__(self, run: Run, state: dict[str, Any] | None = None) -> None:
        n = run.layout.lanes
        super().__init__(run, n)
        self._budgets = self._shares([0] * n)
        self._ends: dict[int, int] = {}  # of the legs up to the frontier: a lane's evaluations by then
        self._legs = [0] * n  # that each lane has been given
        self._frontier = 0  # the first leg that may not start yet
        self._unsettled: dict[int, list[tuple[int, Report]]] = {}  # by epoch: its finished legs, with their lanes
        self._settled = list(self.reports)
        self._bulletin: dict[int, News] = {}  # by epoch, until all lanes have heard it
        self._heard = [0] * n  # the epochs whose news each lane has had
        if state:
            restore(self, state)

    @property
    def settled(self) -> list[Report]:
        return self._settled

    def go_on(self, committed: Sequence[int] | None) -> None:
        promised = [
            self.orders[i].limit if i in self.orders else each.tally.nfev for i, each in enumerate(self.reports)
        ]
        if committed:
            self.orders = {i: replace(order, until=0) for i, order in self.orders.items()}
        self._budgets, self.has_settled = self._shares(committed or promised), False
        self.stop = None
        if self.has_begun:
            self.begin()

    def _shares(self, least: Sequence[int]) -> list[int]:
        """The first lane evaluates the starting points."""
        n, width = self.run.layout.lanes, self.run.layout.width
        batches, rest = divmod(self.run.budget, width)
        even = [(batches // n + (i < batches % n)) * width + (i == batches % n) * rest for i in range(n)]
        return shares_of_at_least(even, [max(least[0], 0 if self.run.x0 is None else len(self.run.x0)), *least[1:]])

    def _begin(self) -> None:
        self._advance_frontier()
        self._give_legs(range(len(self.reports)))

    def _advance_frontier(self) -> None:
        while self._frontier <= self.epoch + self.lead:
            last, counted = self._ends.get(self._frontier - 1, 0), sum(self._counted)
            under_way = sum(min(last, each) for each in self._budgets) - counted
            self._ends[self._frontier] = last + self._next_leg(max(under_way, 0))
            self._frontier += 1
        self._ends = {leg: end for leg, end in self._ends.items() if leg >= self.epoch}

    def _next_leg(self, under_way: int) -> int:
        """Lanes learn of a stop only between legs, so those get shorter where one may be near."""
        layout = self.run.layout
        room = stop_rules.room(self.run, self.logbook, sum(self._counted) + under_way) / layout.lanes
        return max(int(min(room, layout.leg)) // layout.width, 1) * layout.width

    def _receive(self, island: int, order: Order, seconds: float) -> bool:
        report, n = self.reports[island], len(self.reports)
        is_asynchronous = self.run.solver.asynchronous
        self._unsettled.setdefault(self.epoch if is_asynchronous else order.epoch, []).append((island, report))
        if is_asynchronous:
            self._give_up_surplus(island)
        has_ended = len(self._unsettled.get(self.epoch, ())) == n
        if has_ended:
            self._close_epoch()
        self._give_legs(range(n) if has_ended or is_asynchronous else [island])
        if is_asynchronous and not self.orders and self._unsettled:
            self._close_epoch()
            return True
        return has_ended

    def _close_epoch(self) -> None:
        finished = sorted(self._unsettled.pop(self.epoch), key=lambda each: each[0])
        earlier, settled = self._counted.copy(), self._settled
        before, after = self._count(finished)
        for i, report in finished:
            assert report.leg is not None
            if report.tally.nfev > earlier[i]:
                self._write_down(i, report.leg.algorithm, report, after)
            self.logbook.decisions += [(self.epoch, before, i, *rest) for rest in report.leg.decisions]
            for source, fitness, is_better in report.leg.arrivals:
                value = self.ranking.value_of(fitness)
                self.logbook.migrations.append((self.epoch, before, source, i, value, is_better))
            settled[i] = report
        if self.run.solver.migrates:
            self._bulletin[self.epoch] = digest([report.news for _, report in finished if report.news], self.run.layout)
        self._bulletin = {epoch: news for epoch, news in self._bulletin.items() if epoch >= min(self._heard)}
        self.epoch += 1
        self.stop = self.stop or self._reason_to_stop()
        if not self.stop:
            self._advance_frontier()

    def _dead_end(self) -> Stop | None:
        return Stop.STARVED if any(report.leg and report.leg.is_starved for report in self._settled) else None

    def _give_legs(self, lanes: Iterable[int]) -> None:
        for i in sorted(lanes, key=self._legs.__getitem__):  # or the lane that all wait for is served last again
            if i in self.orders:
                continue
            if not self.run.solver.asynchronous:
                if self._legs[i] < self._frontier:  # a lane that has no budget left still reports, so that epochs end
                    self._give_leg(i, self._legs[i] - self.lead, self._ends[self._legs[i]])
            elif not self.stop and self._take_spare(i):
                ends = [
                    self.orders[j].until if j in self.orders else each.tally.nfev for j, each in enumerate(self.reports)
                ]
                self._give_leg(i, self.epoch, ends[i] + self._next_leg(sum(ends) - sum(self._counted)))

    def _give_leg(self, i: int, epochs: int, until: int) -> None:
        """With the news of the first so many epochs."""
        unheard = [self._bulletin[epoch] for epoch in range(self._heard[i], epochs) if epoch in self._bulletin]
        news, added = digest(unheard, self.run.layout) if unheard else None, tuple(self.added[self._added_sent[i] :])
        limit, width = self._budgets[i], self.outcome_width if added else None
        self.orders[i] = Order(self._legs[i], min(until, limit), limit, outcome_width=width, news=news, added=added)
        self._legs[i] += 1
        self._heard[i], self._added_sent[i] = max(epochs, 0), len(self.added)

    def _ahead_by(self, i: int) -> int:
        """Whole batches by which a lane has less left than the mean. Asynchronous lanes must still end together."""
        left, mean = self._budgets[i] - self.reports[i].tally.nfev, (self.run.budget - self.nfev) / len(self.reports)
        return int((mean - left) / self.run.layout.width)

    def _give_up_surplus(self, i: int) -> None:
        self._budgets[i] += min(self._ahead_by(i), 0) * self.run.layout.width

    def _take_spare(self, i: int) -> bool:
        """Says whether the lane then has anything left to spend."""
        used, spare = self.reports[i].tally.nfev, self.run.budget - sum(self._budgets)
        self._budgets[i] += min(max(self._ahead_by(i), used == self._budgets[i]) * self.run.layout.width, spare)
        return used < self._budgets[i]
