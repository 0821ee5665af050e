"""The coordinator of a search for a front."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from islands.evaluation.evaluated import Evaluated
from islands.evaluation.harvest import Harvest, front_among
from islands.search.allocation.planning import Plan, Situation
from islands.search.allocation.policy import Allocation
from islands.search.coordinator import Coordinator
from islands.search.fronts.archive import Archive
from islands.search.fronts.fanning import Fanning
from islands.search.fronts.frontier import Frontier
from islands.search.logbook import Logbook
from islands.search.messages import Report
from islands.search.settings import Run
from islands.support.declared import stores


@stores("archive", has_additions="_has_additions")
class Cartographer(Coordinator):
    """Islands have aims of their own, so their fitness does not compare. They meet only through the archive."""

    def __init__(self, run: Run, state: dict[str, Any] | None = None) -> None:
        self.archive, self._has_additions = Archive(), False
        super().__init__(run, state)
        if not state:
            self.allocator = Frontier() if run.solver.allocation is Allocation.ADAPTIVE else Fanning()

    def add(self, known: Evaluated, outcome_width: int | None) -> None:
        self._learn(outcome_width)
        self._enter_in_the_record(known)
        objectives, row, point = self.run.problem.checked_objectives, known.row, known.point
        if objectives and known.objectives is not None and row is not None and point is not None:
            values, points, signs = (
                known.objectives[None],
                point[None],
                objectives.signs * np.ones(len(known.objectives)),
            )
            rows, excess = points if self.run.space.points_are_rows else row[None], np.array([[known.violation]])
            harvest = Harvest.of(values, signs, excess, points, np.array([known.constraints], float), rows)
            self.archive.take([front_among([harvest])], sum(self._counted))
            self._has_additions = True

    def _note_improvements(self, logbook: Logbook, reports: Sequence[tuple[int, Report]]) -> int:
        nfev = sum(self._counted) + sum(report.tally.nfev - self._counted[i] for i, report in reports)
        self.archive.take([report.harvest for _, report in reports], nfev)
        for i, report in reports:
            self.reports[i] = replace(report, harvest=None, emigrants=())
        return nfev

    def _write_down(self, i: int, algorithm: int, report: Report, nfev: int) -> None:
        best = replace(report.best, value=math.nan)
        super()._write_down(i, algorithm, replace(report, best=best, mean=math.nan, sample=None), nfev)

    def _consult(self, now: Situation) -> Plan:
        sketch, has_additions, self._has_additions = self.archive.sketch, self._has_additions, False
        now = replace(now, is_constrained=bool(sketch and sketch.width), sketch=sketch, has_additions=has_additions)
        plan = super()._consult(now)
        plan.closed |= plan.orders.keys()
        return plan
