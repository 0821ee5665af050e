"""Gives islands their orders and routes their migrants. It does no waiting and no I/O, so it can be saved whole."""

import functools
import math
from dataclasses import replace
from typing import Any

from islands._evaluator import Best
from islands._fitness import FEASIBLE_LIMIT
from islands.archipelago.adaptive import Adaptive
from islands.archipelago.allocation import Allocator, FirstComeFirstServed, FixedShares, Situation
from islands.archipelago.messages import Migrant, Order, Report
from islands.archipelago.records import Records
from islands.archipelago.settings import Run
from islands.archipelago.topology import edges

_MOST_SAMPLES = 20_000


class Coordinator:
    _SAVED = ("orders", "reports", "records", "epoch", "stop", "allocator", "_counted", "_finished", "_seeds")

    def __init__(self, run: Run, state: dict[str, Any] | None = None) -> None:
        solver, n = run.solver, len(run.budgets)
        self.run = run
        self._sign = -1.0 if run.problem.maximize else 1.0
        self.orders: dict[int, Order] = {}  # those not yet done
        self.reports = [Report()] * n  # the latest from each island
        self.records = Records()
        self.epoch = 0
        self.stop = ""  # why the run is over
        adaptive = solver.allocation == "adaptive"
        self.allocator: Allocator = (
            Adaptive if adaptive else FirstComeFirstServed if solver.asynchronous else FixedShares
        )()
        self._counted = [0] * n  # each island's evaluations when it last finished an order
        self._finished: dict[int, Order] = {}  # done, and waiting for the rest of the epoch
        self._seeds: tuple[Migrant, ...] = ()
        if state:
            for name in self._SAVED:
                setattr(self, name, state[name.lstrip("_")])
        elif run.x0 is not None:
            self.orders[0] = Order(0, len(run.x0), len(run.x0), probe=run.x0)
        else:
            self._plan()

    def state(self) -> dict[str, Any]:
        return {name.lstrip("_"): getattr(self, name) for name in self._SAVED}

    @property
    def nfev(self) -> int:
        return sum(report.tally.nfev for report in self.reports)

    @property
    def best(self) -> Best:
        return min((report.best for report in self.reports), key=lambda best: (best.fitness, best.row is None))

    def receive(self, island: int, report: Report) -> bool:
        """Take a report, and say whether it ended an epoch."""
        self.reports[island] = report
        order = self.orders.pop(island)
        if not report.done:
            self.orders[island] = order  # now last in line
            return False
        self._finished[island] = order
        if self.orders and not self.run.solver.asynchronous:
            return False
        self._close_epoch()
        self.epoch += 1
        self.stop = self.stop or self._reason_to_stop()
        if not self.stop:
            self._plan()
        return True

    def _close_epoch(self) -> None:
        finished, self._finished = sorted(self._finished.items()), {}
        before = sum(self._counted)
        spent = sum(self.reports[i].tally.nfev - self._counted[i] for i, _ in finished)
        found = []
        for i, order in finished:
            report, start = self.reports[i], self._counted[i]
            # Islands work side by side, so a point of one island's epoch maps to the same share of the whole epoch.
            found += [(before + spent * (n - start) // (report.tally.nfev - start), *rest) for n, *rest in report.trace]
            self._counted[i] = report.tally.nfev
            if order.probe is None:
                self._record(i, order, report, before, before + spent)
            elif report.emigrants:
                self._seeds, self.reports[i] = report.emigrants, replace(report, emigrants=())
        self.records.note_improvements(found)  # type: ignore[arg-type]

    def _record(self, i: int, order: Order, report: Report, before: int, after: int) -> None:
        records, best, name = self.records, report.best, self.run.solver.algorithms[i].name
        records.history.append((
            self.epoch, i, name, after, report.tally.nfev, best.value, best.violation,
            report.mean, report.diversity, report.population,
        ))  # fmt: skip
        for migrant, accepted in zip(order.migrants, report.accepted, strict=False):
            if migrant.source >= 0:
                infeasible = migrant.fitness > FEASIBLE_LIMIT and self.run.problem._constraints
                value = math.nan if infeasible else self._sign * migrant.fitness
                records.migrations.append((order.epoch, before, migrant.source, i, value, accepted))
        if report.sample is not None and len(records.samples) < _MOST_SAMPLES:
            records.samples += [(self.epoch, i, member, *row) for member, row in enumerate(report.sample.tolist())]

    def _reason_to_stop(self) -> str:
        solver, nfev = self.run.solver, sum(self._counted)
        if solver.target is not None and self.records.best_fitness <= self._sign * solver.target:
            return "target"
        if nfev == self.run.budget:
            return "budget"
        return "stagnation" if solver.stagnation and nfev - self.records.improved_at >= solver.stagnation else ""

    def _plan(self) -> None:
        spent = self.nfev
        promised = sum(order.limit - self.reports[i].tally.nfev for i, order in self.orders.items())
        idle = [i for i in range(len(self.reports)) if i not in self.orders]
        plan = self.allocator.plan(
            Situation(self.run, self.epoch, self.reports, idle, self.run.budget - spent - promised, spent)
        )
        self.records.decisions += [(self.epoch, spent, *decision) for decision in plan.decisions]
        sources = self._draw_sources() if self.run.solver.topology == "random" else self._fixed_sources
        for i, order in plan.orders.items():
            arriving = [] if i in plan.closed else [each for j in sources[i] for each in self.reports[j].emigrants]
            if order.start and not self.reports[i].population:
                arriving += self._seeds
            arriving.sort(key=lambda migrant: migrant.fitness)
            self.orders[i] = replace(order, migrants=tuple(arriving)) if arriving else order

    @functools.cached_property
    def _fixed_sources(self) -> list[list[int]]:
        return self._draw_sources()

    def _draw_sources(self) -> list[list[int]]:
        sources: list[list[int]] = [[] for _ in self.reports]
        for source, destination in edges(self.run.solver.topology, len(sources), self.run.stream(self.epoch)):
            sources[destination].append(source)
        return sources
