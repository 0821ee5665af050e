"""One of the searches that go on side by side. From outside it looks like an island, and its orders are legs."""

import copy
import time
from dataclasses import replace
from typing import Any

import numpy as np

from islands.evaluation.caller import Caller
from islands.evaluation.calls import Answer, Call, Failure
from islands.evaluation.evaluated import Evaluated, Tally, best_of
from islands.evaluation.record import Record
from islands.search.island import Island, IslandState
from islands.search.lanes.pilot import Pilot
from islands.search.messages import LegLog, Order, Report
from islands.search.news import Finds, News, most_pooled
from islands.search.settings import Run
from islands.search.stops import Stop
from islands.search.stopwatch import Stopwatch
from islands.support.declared import restore, state_of, stores

# Evaluations in the run. With more they are cheap, and a repeat costs less than the news.
_MOST_SHARED_RECORD = 100_000


@stores(
    epoch="_epoch", trace="_trace", pooled="_pooled", learnt="_learnt", arrivals="_arrivals", last_island="_last_island"
)
class Lane:
    """A coordinator with an island for each algorithm, of which one works at a time."""

    def __init__(self, run: Run, index: int, state: IslandState | None = None) -> None:
        self._run, self._index = run.in_lane(index), index
        self._pilot = Pilot(self._run, copy.deepcopy(state["pilot"]) if state else None)
        self._stored: dict[int, IslandState] = dict(state["islands"]) if state else {}
        self._islands: dict[int, Island] = {}
        self._working: int | None = None  # the island that has taken its order
        self._epoch, self._last_island = -1, 0
        self._trace: list[tuple[int, float, float]] = []
        self._pooled, self._learnt = Finds(), Record()
        self._arrivals: list[tuple[int, float, bool]] = []
        if state:
            restore(self, copy.deepcopy(state["lane"]))

    def state(self) -> IslandState:
        """It shares its parts with the lane, so store it before the lane goes on."""
        for i in self._pilot.orders.keys() & self._islands.keys():
            self._stored.pop(i, None)
        self._stored |= {i: island.state() for i, island in self._islands.items() if i not in self._stored}
        alive = self._pilot.islands_alive
        islands = {i: each if i in alive else each | {"algorithm": None} for i, each in self._stored.items()}
        return {"lane": state_of(self), "pilot": state_of(self._pilot), "islands": islands}

    def take(self, order: Order, stopwatch: Stopwatch | None = None) -> None:
        """Work on the leg until it is done, or until the time is up."""
        if order.epoch != self._epoch:
            self._open_leg(order)
        self._leg, self._stopwatch, self._working = order, stopwatch or Stopwatch(), None
        self._pilot.reconsider()
        self._report: Report | None = None

    def ask(self) -> Call | None:
        """The call that the lane needs answered next; or None, once its report is due."""
        while not self._report:
            if self._working is None:
                self._set_to_work()
            elif call := self._islands[self._working].ask():
                return call
            else:
                self._pass_on(self._working, self._islands[self._working].report())
        return None

    def work_on(self, call: Call, caller: Caller) -> None:
        assert self._working is not None
        self._islands[self._working].work_on(call, caller)

    def note(self, start: int, answer: Answer) -> None:
        assert self._working is not None
        self._islands[self._working].note(start, answer)

    def tell(self, answer: Answer) -> None:
        assert self._working is not None
        self._islands[self._working].tell(answer)

    def report(self) -> Report:
        assert self._report is not None
        return self._report

    def standing(self, part: tuple[list[int], Answer] | None = None) -> tuple[Tally, Evaluated]:
        """Its counts and its best point up to the moment, with any rows of its open call that have an answer."""
        each = [(report.tally, report.best) for report in self._pilot.reports]
        for i in self._pilot.orders:
            each[i] = self._island(i).standing(part)
        return _in_all(each)

    @property
    def committed(self) -> int:
        """The evaluations that it will have made once its open batch or probe is done."""
        pilot = self._pilot
        for i, order in pilot.orders.items():
            own = self._island(i).committed if order.probe is None else order.limit
            return pilot.nfev - pilot.reports[i].tally.nfev + own
        return pilot.nfev

    def members(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [each for i in sorted(self._pilot.islands_alive) for each in self._island(i).members()]

    def _island(self, i: int) -> Island:
        if i not in self._islands:
            self._islands[i] = Island(self._run, i, self._stored.get(i))
        return self._islands[i]

    def _open_leg(self, leg: Order) -> None:
        pilot = self._pilot
        self._epoch, self._trace, self._pooled, self._learnt, self._arrivals = leg.epoch, [], Finds(), Record(), []
        pilot.elites, logbook = [], pilot.logbook
        logbook.history, logbook.migrations, logbook.decisions, logbook.samples = [], [], [], []
        for known in leg.added:
            pilot.add(known, leg.outcome_width)
        if news := leg.news:
            if news.source != self._index and news.best.fitness < pilot.heard.best.fitness:
                self._arrivals.append((news.source, news.best.fitness, news.best.fitness < pilot.best.fitness))
            pilot.hear(news.for_lane(self._index))

    def _set_to_work(self) -> None:
        pilot = self._pilot
        if not pilot.orders and not pilot.stop and pilot.nfev < self._leg.until:
            pilot.steer(self._leg)
        if not pilot.orders:
            self._report = self._summary()
            return
        ((i, order),) = pilot.orders.items()
        self._island(i).take(order if self._leg.until else replace(order, until=0), self._stopwatch)
        self._stored.pop(i, None)
        self._working = i

    def _pass_on(self, i: int, report: Report) -> None:
        pilot, self._working = self._pilot, None
        is_probe, of_the_others = pilot.orders[i].probe is not None, pilot.nfev - pilot.reports[i].tally.nfev
        self._stored.pop(i, None)
        pilot.receive(i, replace(report, news=None, failure=None) if report.news or report.failure else report)
        if not report.done:
            self._report = self._position(False, report.failure)
            return
        self._trace += [(of_the_others + nfev, fitness, value) for nfev, fitness, value in report.trace]
        self._last_island = self._last_island if is_probe else i
        if report.news:
            self._pooled = Finds.best([self._pooled, report.news.pooled], most_pooled(self._run.layout))
        if report.learnt and self._run.budget <= _MOST_SHARED_RECORD:
            self._learnt += report.learnt
        if time.time() > self._stopwatch.cutoff and pilot.nfev < self._leg.until:
            self._report = self._position(False)

    def _position(self, done: bool, failure: Failure | None = None, **survey: Any) -> Report:
        tally, best = _in_all([(report.tally, report.best) for report in self._pilot.reports])
        trace, width = tuple(self._trace), self._pilot.outcome_width
        return Report(done, tally, best, trace=trace, failure=failure, outcome_width=width, **survey)

    def _summary(self) -> Report:
        pilot, algorithms = self._pilot, self._run.solver.algorithms
        last = pilot.reports[self._last_island]
        elites = Finds.by(self._index, *map(np.array, zip(*pilot.elites, strict=True))) if pilot.elites else Finds()
        decisions = tuple(
            (action, evaluations, f"{reason} ({algorithms[island].name})" if action == "start" else reason)
            for _, _, island, action, evaluations, reason in pilot.logbook.decisions
        )
        return self._position(
            True,
            is_settled=pilot.has_settled,
            **{name: getattr(last, name) for name in ("population", "mean", "diversity", "sample")},
            news=News(
                pilot.own_best, self._index, self._pooled, elites, self._learnt if len(self._learnt.keys) else None
            ),
            leg=LegLog(self._last_island, decisions, tuple(self._arrivals), pilot.stop is Stop.STARVED),
        )


def _in_all(standings: list[tuple[Tally, Evaluated]]) -> tuple[Tally, Evaluated]:
    return sum((tally for tally, _ in standings), Tally()), best_of(best for _, best in standings)
