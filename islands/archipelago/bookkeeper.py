"""What every coordinator does with reports: it counts them, writes them in the logbook, and checks the stops."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

from islands.archipelago.logbook import Logbook
from islands.archipelago.messages import Order, Report
from islands.archipelago.settings import Run
from islands.archipelago.stops import Stop
from islands.evaluation.evaluated import Evaluated, best_of
from islands.evaluation.ranking import Ranking, ranking_for
from islands.support.declared import stores

_MOST_SAMPLES = 20_000  # rows, which keeps a stored run small


@stores("orders reports logbook epoch stop outcome_width added", counted="_counted")
class Bookkeeper(ABC):
    """After `begin`, `orders` holds what the islands are to do, and `receive` takes their reports.

    It does no waiting and no I/O, so it can be saved whole.
    """

    lead = 0  # the epochs by which an island may be ahead of the slowest

    def __init__(self, run: Run, islands: int) -> None:
        self.run = run
        self.orders: dict[int, Order] = {}  # those not yet done
        self.reports = [Report()] * islands  # the latest from each island
        self.logbook = Logbook()
        self.epoch = 0
        self.stop: Stop | None = None
        self.outcome_width: int | None = None  # how many constraints the objective reports, once that is known
        self.added: list[Evaluated] = []  # points whose values the user knew already
        self._counted = [0] * islands  # each island's evaluations when it last finished an order

    @abstractmethod
    def begin(self) -> None:
        """Give the first orders. Points that were added before this count as a warm start."""

    @abstractmethod
    def receive(self, island: int, report: Report, seconds: float = 0.0) -> bool:
        """Take a report, and say whether it ended an epoch. `seconds` is the run's clock."""

    @property
    def settled(self) -> list[Report]:
        """The reports as they were at the end of the last epoch, if that has just ended."""
        return self.reports

    @property
    def nfev(self) -> int:
        return sum(report.tally.nfev for report in self.reports)

    @property
    def best(self) -> Evaluated:
        return self.best_among([report.best for report in self.reports])

    def best_among(self, found: list[Evaluated]) -> Evaluated:
        """The run's answer, given each island's best point."""
        return best_of([*found, *self.added])

    @property
    def has_begun(self) -> bool:
        return bool(self.orders or self.stop)

    def add(self, known: Evaluated, outcome_width: int | None) -> None:
        """Take a point that cost no budget."""
        self.added.append(known)
        self._learn(outcome_width)
        if not self.run.solver.noisy:
            value = known.value if known.violation == 0 else math.nan
            self.logbook.note_improvements([(sum(self._counted), known.fitness, value)])

    @property
    def _is_constrained(self) -> bool:
        return bool(self.run.problem.checked_constraints or self.outcome_width)

    @property
    def _ranking(self) -> Ranking:
        return ranking_for(self.run.problem.maximize, self._is_constrained, self.run.solver.constraint_handling)

    def _learn(self, outcome_width: int | None) -> None:
        if self.outcome_width is None:
            self.outcome_width = outcome_width

    def _count(self, finished: Sequence[tuple[int, Report]]) -> tuple[int, int]:
        """Take an epoch's evaluations and improvements. Returns the run's evaluations before and after it."""
        before, starts = sum(self._counted), list(self._counted)
        for i, report in finished:
            self._counted[i] = report.tally.nfev
            self._learn(report.outcome_width)
        spent = sum(self._counted) - before
        # Islands work side by side, so a point of one island's epoch maps to the same share of the whole epoch.
        self.logbook.note_improvements(
            (before + spent * (n - starts[i]) // max(self._counted[i] - starts[i], 1), fitness, value)
            for i, report in finished
            for n, fitness, value in report.trace
        )
        return before, before + spent

    def _write_down(self, i: int, algorithm: int, report: Report, nfev: int) -> None:
        logbook, best, name = self.logbook, report.best, self.run.solver.algorithms[algorithm].name
        logbook.history.append((
            self.epoch, i, name, nfev, report.tally.nfev, best.value, best.violation,
            report.mean, report.diversity, report.population,
        ))  # fmt: skip
        if report.sample is not None and len(logbook.samples) < _MOST_SAMPLES:
            logbook.samples += [(self.epoch, i, member, *row) for member, row in enumerate(report.sample.tolist())]

    def _reason_to_stop(self) -> Stop | None:
        solver, nfev = self.run.solver, sum(self._counted)
        if solver.target is not None and self.logbook.best_fitness <= self._ranking.sign * solver.target:
            return Stop.TARGET
        if nfev == self.run.budget:
            return Stop.BUDGET
        has_stagnated = solver.stagnation and nfev - self.logbook.improved_at >= solver.stagnation
        return self._dead_end() or (Stop.STAGNATION if has_stagnated else None)

    @abstractmethod
    def _dead_end(self) -> Stop | None:
        """Why no more points can be found to evaluate, if that is so."""
