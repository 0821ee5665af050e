"""Gives islands their orders and routes their migrants."""

import functools
import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from islands.algorithms.evolution.steady import Steady
from islands.evaluation.evaluated import Evaluated
from islands.evaluation.record import Record, keys_of
from islands.search import stop_rules
from islands.search.allocation.adaptive import Adaptive
from islands.search.allocation.cast import specialist
from islands.search.allocation.noisy import Noisy
from islands.search.allocation.planning import Allocator, Plan, Situation
from islands.search.allocation.policy import Allocation
from islands.search.allocation.shares import FirstComeFirstServed, FixedShares
from islands.search.bookkeeper import Bookkeeper
from islands.search.messages import FROM_NO_ISLAND, Migrant, Order, Report
from islands.search.pace import Pace
from islands.search.settings import Run
from islands.search.stops import Stop
from islands.search.verdict import Verdict, reserve
from islands.support.declared import restore, stores


@stores("allocator box record verdict", finished="_finished", seeds="_seeds", paused="_paused")
class Coordinator(Bookkeeper):
    """The coordinator of islands that meet at the end of each epoch, or else do not wait for each other at all."""

    def __init__(self, run: Run, state: dict[str, Any] | None = None) -> None:
        super().__init__(run, len(run.budgets))
        self.allocator = _allocator_for(run)
        self.box = run.first_box
        self.record = Record() if run.solver.rules.remembers(run.problem) else None
        self.verdict = Verdict()
        self.pace = Pace(run.seconds) if run.seconds else None
        self._finished: dict[int, Order] = {}  # done, and waiting for the rest of the epoch
        self._paused: dict[int, Order] = {}  # waiting for the stops to be checked
        self._seeds: tuple[Migrant, ...] = ()  # from `x0`, for each island's first attempt
        if state:
            restore(self, state)

    def best_among(self, found: list[Evaluated]) -> Evaluated:
        winner = self.verdict.winner
        return winner if winner and winner.violation == 0 and winner.is_estimate else super().best_among(found)

    def go_on(self, committed: Sequence[int] | None) -> None:
        orders, self._paused, self.stop = self._paused | self.orders, {}, None
        self.has_settled = False
        self.orders = {i: replace(each, until=0 if committed else each.until, pause=0) for i, each in orders.items()}
        if self.epoch and not self.orders:
            self._plan_unless_over()

    def _begin(self) -> None:
        if (x0 := self.run.x0) is None:
            self._plan()
        else:
            self._probe(x0)

    def add(self, known: Evaluated, outcome_width: int | None) -> None:
        """It reaches each island with the next migrants that the island takes."""
        super().add(known, outcome_width)
        self._enter_in_the_record(known)

    def _enter_in_the_record(self, known: Evaluated) -> None:
        if self.record is not None and known.row is not None:
            self.record += Record(keys_of(known.row[None]), np.array([known.fitness]))

    def _receive(self, island: int, order: Order, seconds: float) -> bool:
        is_done = self.reports[island].done
        (self._finished if is_done else self._paused)[island] = order
        if self.orders and not self.run.solver.asynchronous:
            return False
        if self._paused:
            self._check_the_stops()
            return False
        self._close_epoch()
        self.epoch += 1
        if self.pace:
            self.pace.note(self.nfev, seconds)
        self._plan_unless_over()
        return True

    def _plan_unless_over(self) -> None:
        self.stop = self.stop or self._reason_to_stop()
        if not self.stop:
            self._plan()

    def _check_the_stops(self) -> None:
        """In the middle of an epoch. Unless one is reached, the search goes on as if it had not been asked."""
        paused, self._paused = sorted(self._paused.items()), {}
        uncounted = [(i, report) for i, report in enumerate(self.reports) if report.tally.nfev > self._counted[i]]
        logbook = replace(self.logbook, convergence=list(self.logbook.convergence))
        nfev = self._note_improvements(logbook, uncounted)
        self.stop = self.stop or stop_rules.reached(self.run, logbook, nfev, self._is_settled)
        self.orders |= {i: replace(order, until=0) if self.stop else order for i, order in paused}
        self._set_pauses([i for i, _ in paused], stop_rules.room(self.run, logbook, nfev))

    def _set_pauses(self, islands: Collection[int], room: float) -> None:
        """Asynchronous islands may be under way with a part of the room already."""
        others = [(each.pause or 0, self.reports[i]) for i, each in self.orders.items() if i not in islands]
        room -= sum(max(pause - report.tally.nfev, 0) for pause, report in others)
        for i in islands:
            pause = None if room == math.inf else self.reports[i].tally.nfev + max(int(room) // len(self.orders), 1)
            if pause != self.orders[i].pause:
                self.orders[i] = replace(self.orders[i], pause=pause)

    def _close_epoch(self) -> None:
        finished, self._finished = sorted(self._finished.items()), {}
        before, after = self._count([(i, self.reports[i]) for i, _ in finished])
        for i, order in finished:
            report = self.reports[i]
            if self.record is not None and report.learnt:
                self.record += report.learnt
                self.reports[i] = report = replace(report, learnt=None)
            if report.estimates:
                self.verdict.take(report.estimates, self.ranking)
            if order.probe is None:
                self._write_down(i, i, report, after)
                self._write_down_migrants(i, order, report, before)
            elif report.emigrants:
                self._seeds, self.reports[i] = report.emigrants, replace(report, emigrants=())
        if self.run.solver.noisy and (best := self.best).is_estimate:
            self.logbook.note_estimate(after, best.fitness, best.value if best.violation == 0 else math.nan)

    def _write_down_migrants(self, i: int, order: Order, report: Report, nfev: int) -> None:
        for migrant, accepted in zip(order.migrants, report.accepted, strict=False):
            if migrant.source != FROM_NO_ISLAND:
                value = self.ranking.value_of(migrant.fitness)
                self.logbook.migrations.append((order.epoch, nfev, migrant.source, i, value, accepted))

    def _dead_end(self) -> Stop | None:
        if self.record is not None and len(self.record.keys) >= self.run.space.size:
            return Stop.EXHAUSTED
        return Stop.STARVED if any(report.tally.is_starved for report in self.reports) else None

    def _plan(self) -> None:
        run, spent, box = self.run, self.nfev, self.box
        if self.pace and (count := min(self.pace.next_sample() * (run.solver.parallel or 1), run.budget - spent)):
            self._probe(run.stream(self.epoch, 0, 0, 0).uniform(box.lower, box.upper, (count, len(box.lower))))
            return
        if self.verdict.budget != run.budget:
            self.verdict = Verdict(budget=run.budget)
        budget = int(min(run.budget - reserve(run), self.pace.horizon if self.pace else math.inf))
        if (spent < budget and self.verdict.winner is None) or not run.solver.noisy:
            self._allocate(budget)
        if run.solver.noisy and not self.orders:
            self._probe(*self.verdict.next(self.reports, self.added, run.budget - spent))

    def _allocate(self, budget: int) -> None:
        run, spent, best = self.run, self.nfev, self.best
        promised = sum(order.limit - self.reports[i].tally.nfev for i, order in self.orders.items())
        idle = [i for i in range(len(self.reports)) if i not in self.orders]
        has_grown, free = self._follow_with_box(best), budget - spent - promised
        standing = self.epoch, self.reports, idle, free, spent, best
        plan = self._consult(Situation(run.cut_to(budget), *standing, self._is_constrained, self.box, has_grown))
        self.logbook.decisions += [(self.epoch, spent, *decision) for decision in plan.decisions]
        sources = self._draw_sources() if self.run.solver.topology.varies else self._fixed_sources
        for i, order in plan.orders.items():
            is_open, is_first = i not in plan.closed, order.launch and not self.reports[i].population
            arriving = [each for j in sources[i] for each in self.reports[j].emigrants] if is_open else []
            arriving += (*order.migrants, *self._seeds) if is_first else order.migrants
            if self.added and (is_open or is_first):
                arriving += self._newly_added(i)
            arriving.sort(key=lambda migrant: migrant.fitness)
            self.orders[i] = self._briefed(order, tuple(arriving))
        self._set_pauses(plan.orders, stop_rules.room(run, self.logbook, spent))

    def _consult(self, now: Situation) -> Plan:
        return self.allocator.plan(now)

    def _probe(self, points: np.ndarray, repeats: int = 1) -> None:
        until = self.reports[0].tally.nfev + len(points) * repeats
        self.orders[0] = self._briefed(Order(self.epoch, until, until, probe=points, repeats=repeats))

    def _briefed(self, order: Order, migrants: tuple[Migrant, ...] = ()) -> Order:
        """Completes a new order with all that the run knows and the island needs."""
        order.migrants, order.outcome_width, order.record = migrants, self.outcome_width, self.record
        order.box = self.box if self.run.space.is_open else None
        return order

    def _follow_with_box(self, best: Evaluated) -> bool:
        """Only restarts can make use of a larger box."""
        box, space = self.box, self.run.space
        if space.is_open and best.point is not None and self.run.solver.allocation.restarts_islands:
            self.box = box.around(best.point, space)
        return self.box is not box

    def _newly_added(self, island: int) -> list[Migrant]:
        new, self._added_sent[island] = self.added[self._added_sent[island] :], len(self.added)
        fitness = self.ranking.for_algorithms(np.array([each.fitness for each in new]))
        usable = [each for each, is_usable in zip(new, fitness < self.ranking.valueless_from, strict=True) if is_usable]
        return [Migrant(FROM_NO_ISLAND, each.point, each.fitness) for each in usable if each.point is not None]

    @functools.cached_property
    def _fixed_sources(self) -> list[list[int]]:
        return self._draw_sources()

    def _draw_sources(self) -> list[list[int]]:
        sources: list[list[int]] = [[] for _ in self.reports]
        for source, destination in self.run.solver.topology.edges(len(sources), self.run.stream(self.epoch)):
            sources[destination].append(source)
        return sources


def _allocator_for(run: Run) -> Allocator:
    if run.solver.allocation is Allocation.ADAPTIVE:
        return Adaptive() if specialist(run, Steady, False) is None else Noisy()
    return FirstComeFirstServed() if run.solver.asynchronous else FixedShares()
