"""What every coordinator does with reports: it counts them, writes them in the logbook, and checks the stops."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

from islands.evaluation.evaluated import Evaluated, best_of
from islands.evaluation.ranking import Ranking, ranking_for
from islands.search import stop_rules
from islands.search.logbook import Logbook
from islands.search.messages import Order, Report
from islands.search.settings import Run
from islands.search.stops import Stop
from islands.support.declared import stores

_MOST_SAMPLES = 20_000  # rows, which keeps a stored run small


@stores(
    "orders reports logbook epoch stop outcome_width added has_settled", counted="_counted", added_sent="_added_sent"
)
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
        self._added_sent = [0] * islands  # how many of the added points each island has been offered
        self.has_settled = False  # whether any population has agreed within the tolerances

    def begin(self) -> None:
        """Give the first orders. Points that were added before this count as a warm start."""
        self.stop = self._reason_to_stop()
        if not self.stop:
            self._begin()

    def receive(self, island: int, report: Report, seconds: float = 0.0) -> bool:
        """Take a report, and say whether it ended an epoch. `seconds` is the run's clock."""
        self.reports[island], order = report, self.orders.pop(island)
        self.has_settled |= report.is_settled
        if report.done or report.is_paused:
            return self._receive(island, order, seconds)
        self.orders[island] = order  # now last in line
        return False

    @abstractmethod
    def go_on(self, committed: Sequence[int] | None) -> None:
        """Follow a budget or stops that have changed. A smaller budget comes with what each island must still reach."""

    @abstractmethod
    def _begin(self) -> None: ...

    @abstractmethod
    def _receive(self, island: int, order: Order, seconds: float) -> bool:
        """Its report is in `reports`, and its order is done or paused."""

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
        return bool(self.orders or self.stop or self.epoch)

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
    def ranking(self) -> Ranking:
        return ranking_for(self.run.problem.maximize, self._is_constrained, self.run.solver.constraint_handling)

    def _learn(self, outcome_width: int | None) -> None:
        if self.outcome_width is None:
            self.outcome_width = outcome_width

    def _count(self, finished: Sequence[tuple[int, Report]]) -> tuple[int, int]:
        """Take an epoch's evaluations and improvements. Returns the run's evaluations before and after it."""
        before = sum(self._counted)
        after = self._note_improvements(self.logbook, finished)
        for i, report in finished:
            self._counted[i] = report.tally.nfev
            self._learn(report.outcome_width)
        return before, after

    def _note_improvements(self, logbook: Logbook, reports: Sequence[tuple[int, Report]]) -> int:
        """Of reports that are not counted yet. Returns the run's evaluations with them."""
        before, starts = sum(self._counted), self._counted
        spent = sum(report.tally.nfev - starts[i] for i, report in reports)
        # Islands work side by side, so a point of one island's epoch maps to the same share of the whole epoch.
        logbook.note_improvements(
            (before + spent * (n - starts[i]) // max(report.tally.nfev - starts[i], 1), fitness, value)
            for i, report in reports
            for n, fitness, value in report.trace
        )
        return before + spent

    def _write_down(self, i: int, algorithm: int, report: Report, nfev: int) -> None:
        logbook, best, name = self.logbook, report.best, self.run.solver.algorithms[algorithm].name
        logbook.history.append((
            self.epoch, i, name, nfev, report.tally.nfev, best.value, best.violation,
            report.mean, report.diversity, report.population,
        ))  # fmt: skip
        if report.sample is not None and len(logbook.samples) < _MOST_SAMPLES:
            logbook.samples += [(self.epoch, i, member, *row) for member, row in enumerate(report.sample.tolist())]

    def _reason_to_stop(self) -> Stop | None:
        stop = stop_rules.reached(self.run, self.logbook, sum(self._counted), self._is_settled)
        return stop if stop in (Stop.TARGET, Stop.BUDGET) else self._dead_end() or stop

    @property
    def _is_settled(self) -> bool:
        """Islands that keep their populations must all agree now. Of those that make attempts, one must have."""
        if self.run.solver.allocation.restarts_islands:
            return self.has_settled
        return self.has_settled and all(report.is_settled or not report.tally.nfev for report in self.reports)

    @abstractmethod
    def _dead_end(self) -> Stop | None:
        """Why no more points can be found to evaluate, if that is so."""
