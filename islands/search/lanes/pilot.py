"""The coordinator inside a lane."""

from dataclasses import replace
from typing import Any

import numpy as np

from islands.evaluation.evaluated import Evaluated, best_of
from islands.search.allocation.adaptive import Adaptive
from islands.search.allocation.planning import Plan, Situation
from islands.search.coordinator import Coordinator
from islands.search.messages import FROM_NO_ISLAND, Migrant, Order
from islands.search.news import News, digest
from islands.search.settings import Run
from islands.support.declared import stores


@stores("heard elites")
class Pilot(Coordinator):
    """It plans as in any run, but only when it is asked to, and with the other lanes' news in mind."""

    def __init__(self, run: Run, state: dict[str, Any] | None = None) -> None:
        self.heard = News()  # its best point stays, and the rest is dropped once a plan has seen it
        self.elites: list[tuple[np.ndarray, float]] = []  # of its own, that the others have not been told of
        super().__init__(run, state)

    @property
    def own_best(self) -> Evaluated:
        return best_of(report.best for report in self.reports)

    @property
    def islands_alive(self) -> set[int]:
        """Those whose attempt may go on. The populations of the others need not be kept."""
        assert isinstance(self.allocator, Adaptive)
        return {each.island for each in (self.allocator.current, self.allocator.leader) if each}

    def best_among(self, found: list[Evaluated]) -> Evaluated:
        return best_of([super().best_among(found), self.heard.best])

    def reconsider(self) -> None:
        """The run may have gone on with another target."""
        if self.stop:
            self.stop = self._reason_to_stop()

    def hear(self, news: News) -> None:
        self.heard = digest([self.heard, replace(news, learnt=None)], self.run.layout)
        if self.record is not None and news.learnt:
            self.record += news.learnt

    def steer(self, leg: Order) -> None:
        """Give the next order, which does not go on past the end of the leg."""
        if self.run.lane == 0 and self.run.x0 is not None and not self.epoch:
            self._probe(self.run.x0)
            return
        self._allocate(leg.limit)
        for i, order in self.orders.items():
            if order.probe is None:
                end = self.reports[i].tally.nfev + leg.until - self.nfev
                self.orders[i] = replace(order, until=min(order.until, end))

    def _plan(self) -> None:
        """It waits for `steer`, since news may come first."""

    def _consult(self, now: Situation) -> Plan:
        plan, heard = super()._consult(replace(now, news=self.heard)), self.heard
        self.heard, self.elites = News(heard.best, heard.source), self.elites + plan.elites
        for i, order in plan.orders.items():
            if i not in plan.closed and heard.best.point is not None and heard.best.fitness < self.own_best.fitness:
                migrant = Migrant(FROM_NO_ISLAND, heard.best.point, heard.best.fitness)
                plan.orders[i] = replace(order, migrants=(*order.migrants, migrant))
        return plan
