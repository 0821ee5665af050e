"""The scheduler: it gives islands their orders, ends epochs, routes migrants, and checks the budget and the stops."""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any

from islands.evaluation.evaluated import Evaluated, best_of
from islands.evaluation.ranking import Ranking, ranking_for
from islands.evaluation.recording import table_limit
from islands.evaluation.reported import Reported
from islands.evaluation.solutions import Solutions
from islands.search import known, stop_rules
from islands.search.archive import Archive
from islands.search.attempt import X0, Attempt
from islands.search.broadcast import BroadcastBuffer, merged
from islands.search.final_race import FinalRace, reserve
from islands.search.logbook import Logbook, Rows
from islands.search.messages import Order, Report
from islands.search.migration import Migrant
from islands.search.pace import Pace
from islands.search.settings import Run
from islands.search.shares import Standing, shares_for
from islands.search.stops import Stop
from islands.search.topology import Sources
from islands.support.declared import restore, stores

Finished = tuple[int, int, Report]  # an island, the epoch of its order, and its last report on that


@stores(
    "orders reports logbook epoch stop reported added added_epochs archive",
    shares="_shares",
    race="_race",
    broadcasts="_broadcasts",
    closed_reports="_closed_reports",
    finished="_finished",
    paused="_paused",
    counted="_counted",
    counted_earlier="_counted_earlier",
    orders_given="_orders_given",
    added_sent="_added_sent",
    seeds="_seeds",
    has_settled="_has_settled",
)
class Scheduler:
    """The only coordinator of a search. It does no waiting and no I/O, so it can be saved whole.

    After `begin`, `orders` holds what the islands are to do, and `receive` takes their reports. An epoch ends when
    every island has finished its order for it. With `asynchronous`, it ends after so many reports from any islands.
    """

    def __init__(self, run: Run, state: dict[str, Any] | None = None) -> None:
        islands = run.islands
        self.run = run
        self.orders: dict[int, Order] = {}  # those that are not done yet
        self.reports = [Report() for _ in range(islands)]  # the latest from each island
        self.logbook = Logbook()
        self.epoch = 0
        self.stop: Stop | None = None
        self.reported: Reported | None = None  # what the objective reports besides its value, once that is known
        self.added: list[Evaluated] = []  # points whose values the user knew already
        self.added_epochs: list[int] = []
        self.archive = Archive() if run.problem.checked_objectives else None
        self._best_added: Evaluated | None = None  # until it is asked for
        self._shares = shares_for(run)
        self._race = FinalRace()
        self._pace = Pace(run.seconds) if run.seconds else None
        self._sources = Sources(run.solver.topology, islands, run.topology_stream)
        self._broadcasts = BroadcastBuffer([0] * islands)
        self._closed_reports = list(self.reports)  # as of the end of the last epoch
        self._finished: list[Finished] = []  # waiting for the rest of their epoch
        self._paused: dict[int, Order] = {}  # waiting for the stops to be checked
        self._counted = [0] * islands  # each island's evaluations in the epochs that have ended
        self._counted_earlier = 0  # the run's evaluations before the last of those
        self._orders_given = 0
        self._added_sent = [0] * islands  # how many of the added points each island has had
        self._seeds: tuple[Migrant, ...] = ()  # from `x0`, until the islands have had them
        self._has_settled = False  # whether any population has agreed within the tolerances
        if state:
            restore(self, state)
        self.lead = self._shares.lead  # the epochs by which an island may be ahead of the slowest

    @property
    def has_begun(self) -> bool:
        return bool(self.orders or self.stop or self.epoch)

    @property
    def nfev(self) -> int:
        return sum([report.counts.nfev for report in self.reports])

    @property
    def best(self) -> Evaluated:
        return self.best_among([report.best for report in self.reports])

    @property
    def ranking(self) -> Ranking:
        is_constrained = bool(self.run.problem.checked_constraints or (self.reported and self.reported.count))
        return ranking_for(self.run.problem.maximize, is_constrained, self.run.solver.constraint_handling)

    @property
    def repeatable_reports(self) -> list[Report]:
        """The reports that do not depend on which island was faster, at the end of an epoch."""
        return self._closed_reports if self.lead else self.reports

    @property
    def estimated_front(self) -> list[Evaluated]:
        """The points of a noisy front that have been evaluated afresh."""
        return self._race.front

    def best_among(self, found: list[Evaluated], counts_known: bool = True) -> Evaluated:
        """The run's answer, given each island's best point."""
        winner = self._race.winner
        if winner and winner.violation == 0 and winner.is_estimate:
            return winner
        if winner and winner.deviations is not None:  # it has shown that single values are no evidence
            found = [winner, *found]
        return best_of([*found, self.best_added] if counts_known and not self.archive else found)

    @property
    def best_added(self) -> Evaluated:
        if self._best_added is None:
            self._best_added = known.best_known(self.added, self.run)
        return self._best_added

    def open_decisions(self) -> Rows:
        """The decisions of the epoch under way, as far as they have been reported."""
        if self.lead:
            return []
        return [(self.epoch, sum(self._counted), *each) for report in self.reports for each in report.decisions]

    def begin(self) -> None:
        """Give the first orders. Points that were added before this count as a warm start."""
        self.stop = self._reason_to_stop()
        if self.stop:
            return
        if self.run.x0 is None or self.lead:
            self._plan()
        else:
            self._evaluate(Attempt(points=self.run.x0, label=X0))

    def add(self, points: Sequence[Evaluated], reported: Reported | None) -> None:
        """Take points that cost no budget. They reach each island with that island's next order."""
        first_new = len(self.added)
        self.added += points
        self.added_epochs += [self.epoch] * len(points)
        self._take_in_added(first_new, self.reported or reported)

    def _take_in_added(self, first_new: int, reported: Reported | None) -> None:
        """Note the added points from this one on, and any that have waited to learn what the objective reports."""
        first_open = 0 if reported and not self.reported else first_new
        self.reported = reported
        new = [each for each in self.added[first_new:] if not known.is_waiting(each)]
        earlier = self.added[first_open:]
        settled = known.settled(earlier, reported, self.run)
        self.added[first_open:] = settled
        new += [each for each, before in zip(settled, earlier, strict=True) if each is not before]
        self._best_added = None
        if self.archive:
            self.archive.take([known.front_of(new, self.run)], sum(self._counted))
        elif not self.run.solver.noisy:
            best = known.best_known(new, self.run)
            self.logbook.note_improvements([(sum(self._counted), best.fitness, best.feasible_value)])

    def receive(self, island: int, report: Report, seconds: float = 0.0) -> bool:
        """Take a report, and say whether it ended an epoch. `seconds` is the run's clock."""
        self.reports[island] = report
        order = self.orders.pop(island)
        if report.is_paused:
            self._paused[island] = order
        elif report.done:
            self._finished.append((island, order.epoch, report))
        else:
            self.orders[island] = order  # now last in line
            return False
        if self._paused:
            if self.run.solver.asynchronous or not self.orders:
                self._check_the_stops()
            return False
        has_ended = self._is_epoch_complete()
        if has_ended:
            self._close_epoch(seconds)
        if self.lead or (has_ended and not self.stop):
            self._plan()
        if self._finished and not self.orders:  # asynchronous islands have nothing left to report
            self._close_epoch(seconds)
            if self.run.solver.noisy and not self.stop:  # the final race has waited for all reports
                self._plan()
            return True
        return has_ended

    def go_on(self, committed: Sequence[int] | None) -> None:
        """Follow a budget or stops that have changed. A smaller budget comes with what each island must still reach."""
        has_begun = bool(self.orders or self._paused or self.epoch)
        orders = self._paused | self.orders
        promised = [orders[i].limit if i in orders else each.counts.nfev for i, each in enumerate(self.reports)]
        self._shares.go_on(self.run, committed or promised)
        pause = None if self.lead else 0
        self.orders = {
            i: replace(each, until=0 if committed else each.until, pause=pause) for i, each in orders.items()
        }
        self._paused = {}
        self._has_settled = False
        self.stop = None
        for report in (*self.reports, *self._closed_reports):
            if report.dead_end in (Stop.NO_PROPOSALS, Stop.BUDGET):
                report.dead_end = None
        if has_begun and (self.lead or not self.orders):
            self.stop = self._reason_to_stop()
            if not self.stop:
                self._plan()

    # The end of an epoch.

    def _is_epoch_complete(self) -> bool:
        if self.run.solver.asynchronous:
            return len(self._finished) >= (len(self.reports) if self.lead else 1)
        return all(order.epoch > self.epoch for order in self.orders.values())

    def _close_epoch(self, seconds: float) -> None:
        is_asynchronous = self.run.solver.asynchronous
        finished = [each for each in self._finished if is_asynchronous or each[1] <= self.epoch]
        self._finished = [each for each in self._finished if not is_asynchronous and each[1] > self.epoch]
        finished.sort(key=lambda each: each[0])
        reports = [(i, report) for i, _, report in finished]
        if self.reported is None and (reported := next((each.reported for _, each in reports if each.reported), None)):
            self._take_in_added(len(self.added), reported)
        before = self._counted_earlier = sum(self._counted)
        after = self._note_improvements(self.logbook, reports)
        if self.archive:
            self.archive.take([report.nondominated for _, report in reports], after)
        if self.run.is_parallel and self.run.solver.migrates:
            broadcasts = [report.broadcast for _, report in reports if report.broadcast]
            self._broadcasts.put(self.epoch, merged(broadcasts, self.run.layout))
        self._seeds = ()
        for i, epoch, report in finished:
            self._take_in(i, self.epoch if self.lead else epoch, report, before, after)
        if self.run.solver.noisy and (best := self.best).is_estimate:
            self.logbook.note_estimate(after, best.fitness, best.feasible_value)
        self.epoch += 1
        if self._pace:
            self._pace.note(self.nfev, seconds)
        self.stop = self.stop or self._reason_to_stop()

    def _note_improvements(self, logbook: Logbook, reports: Sequence[tuple[int, Report]]) -> int:
        """Write down the improvements of reports that are not counted yet. Returns the run's evaluations with them."""
        starts = self._counted
        ends = {i: report.counts.nfev for i, report in reports}
        before = sum(starts)
        spent = sum([end - starts[i] for i, end in ends.items()])
        if not self.archive:
            # Islands work side by side, so a point of one island's epoch maps to the same share of the whole epoch.
            logbook.note_improvements(
                (before + spent * (nfev - starts[i]) // max(ends[i] - starts[i], 1), fitness, value)
                for i, report in reports
                for nfev, fitness, value in report.trace
            )
        return before + spent

    def _take_in(self, island: int, epoch: int, report: Report, before: int, after: int) -> None:
        """Count an island's last report of an epoch, and write it down."""
        has_worked = report.counts.nfev > self._counted[island]
        self._counted[island] = report.counts.nfev
        self._closed_reports[island] = report
        if not self.lead:
            self.reports[island] = report  # a checkpoint has made two of it
        self._has_settled |= report.is_settled
        self._seeds = self._seeds or report.seeds
        if report.estimates:
            self._race.take(report.estimates, self.ranking)
        if report.summary and (has_worked or not self.run.is_parallel):
            self._write_history(island, report, after)
        self._write_decisions_and_arrivals(island, epoch, report, before)
        # These are kept elsewhere now.
        report.trace = report.decisions = report.arrivals = report.seeds = ()
        report.nondominated = report.broadcast = None

    def _write_history(self, island: int, report: Report, nfev: int) -> None:
        """A parallel search has a row for each island, and any other for each algorithm."""
        summary = report.summary
        assert summary is not None
        if self.run.is_parallel:
            own_nfev = report.counts.nfev
            best = report.best
        else:
            island = summary.algorithm
            own_nfev = summary.nfev
            best = summary.best
        value, mean = (math.nan, math.nan) if self.archive else (best.value, summary.mean)
        name = self.run.algorithms[summary.algorithm].name
        self.logbook.history.append(
            (
                self.epoch,
                island,
                name,
                nfev,
                own_nfev,
                value,
                best.violation,
                mean,
                summary.diversity,
                summary.population,
            )
        )
        if summary.sample is not None and not self.archive:
            self.logbook.note_samples(self.epoch, island, summary.sample.tolist())

    def _write_decisions_and_arrivals(self, island: int, epoch: int, report: Report, nfev: int) -> None:
        is_parallel = self.run.is_parallel
        for algorithm, action, evaluations, reason in report.decisions:
            suffix = f" ({self.run.algorithms[algorithm].name})" if is_parallel and action == "start" else ""
            row = (epoch, nfev, island if is_parallel else algorithm, action, evaluations, reason + suffix)
            self.logbook.decisions.append(row)
        if report.arrivals:
            ranking = self.ranking
            destination = report.summary.algorithm if report.summary and not is_parallel else island
            for source, fitness, is_accepted in report.arrivals:
                self.logbook.migrations.append(
                    (epoch, nfev, source, destination, ranking.value_of(fitness), is_accepted)
                )

    # Stops.

    def _reason_to_stop(self) -> Stop | None:
        stop = stop_rules.reached(self.run, self.logbook, sum(self._counted), self._is_settled)
        return stop if stop in (Stop.TARGET, Stop.BUDGET) else self._dead_end() or stop

    @property
    def _is_settled(self) -> bool:
        """Whether the search has converged. Islands that keep their populations must all agree now."""
        if self.run.solver.is_adaptive or not self._has_settled:
            return self._has_settled
        return all(report.is_settled or not report.counts.nfev for report in self.reports)

    def _dead_end(self) -> Stop | None:
        """Why no more points can be found to evaluate, if that is so."""
        reasons = {report.dead_end for report in self.repeatable_reports}
        for stop in (Stop.EXHAUSTED, Stop.STARVED):
            if stop in reasons:
                return stop
        has_a_race_to_run = self.run.solver.noisy and self.nfev > 0
        if Stop.NO_PROPOSALS in reasons and None not in reasons and not has_a_race_to_run:
            return Stop.NO_PROPOSALS
        return None

    def _check_the_stops(self) -> None:
        """Check them in the middle of an epoch. Unless one is reached, the search goes on as if it had not paused."""
        paused = sorted(self._paused.items())
        self._paused = {}
        self._has_settled |= any(report.is_settled for report in self.reports if not report.done)
        self._has_settled |= any(report.is_settled for _, _, report in self._finished)
        uncounted = [(i, report) for i, report in enumerate(self.reports) if report.counts.nfev > self._counted[i]]
        logbook = replace(self.logbook, convergence=list(self.logbook.convergence))
        nfev = self._note_improvements(logbook, uncounted)
        self.stop = self.stop or stop_rules.reached(self.run, logbook, nfev, self._is_settled)
        self.orders |= {i: replace(order, until=0) if self.stop else order for i, order in paused}
        self._set_pauses([i for i, _ in paused], stop_rules.evaluations_to_next_check(self.run, logbook, nfev))

    def _set_pauses(self, islands: Collection[int], room: float) -> None:
        for i, order in self.orders.items():
            if i not in islands:  # an asynchronous island that is under way with a part of the room
                room -= max((order.pause or 0) - self.reports[i].counts.nfev, 0)
        for i in islands:
            pause = None if room == math.inf else self.reports[i].counts.nfev + max(int(room) // len(self.orders), 1)
            if pause != self.orders[i].pause:
                self.orders[i] = replace(self.orders[i], pause=pause)

    # Orders.

    def _plan(self) -> None:
        run = self.run
        if self._pace and (count := min(self._pace.next_sample() * (run.solver.parallel or 1), run.budget - self.nfev)):
            box = run.first_box
            points = run.step_stream(self.epoch).uniform(box.lower, box.upper, (count, len(box.lower)))
            self._evaluate(Attempt(points=points, label="timing"))
            return
        budget = int(min(run.budget - reserve(run), self._pace.horizon if self._pace else math.inf))
        if not run.solver.noisy:
            self._allot(budget)
            return
        if self._race.budget != run.budget:
            self._race = FinalRace(budget=run.budget)
        has_proposals = self.reports[0].dead_end is not Stop.NO_PROPOSALS
        if self.nfev < budget and self._race.winner is None and has_proposals:
            self._allot(budget)
        if not (self.orders or self._finished or self.stop):
            left = run.budget - self.nfev
            if self.archive:
                points, repeats = self._race.next_of_a_front(self.reports, self.archive.thinned, left)
            else:
                points, repeats = self._race.next(self.reports, self.best_added, left)
            self._evaluate(Attempt(points=points, repeats=repeats, label="final race"))

    def _allot(self, budget: int) -> None:
        has_a_front = bool(self.archive and self.archive.thinned)
        counted = sum(self._counted)
        run = self.run.cut_to(budget)
        standing = Standing(
            run, self.epoch, self.reports, self.orders, counted, self.logbook, bool(self.stop), has_a_front
        )
        orders = self._shares.allot(standing)
        sources = [] if run.solver.is_adaptive else self._sources.in_epoch(self.epoch)
        for i, order in orders.items():
            if self.archive:
                order.front = self.archive.thinned
                order.front_migrants = self._front_migrants(i)
            elif sources:
                summaries = [self.reports[j].summary for j in sources[i]]
                order.migrants = tuple([each for summary in summaries if summary for each in summary.emigrants])
            self._give(i, order)
        if not self.lead:
            self._set_pauses(orders, stop_rules.evaluations_to_next_check(self.run, self.logbook, self.nfev))

    def _evaluate(self, attempt: Attempt) -> None:
        """Have the first island evaluate these points."""
        end = self.reports[0].counts.nfev + min(len(attempt.points) * attempt.repeats, self.run.budget - self.nfev)
        self._give(0, Order(self.epoch, end, end, end, attempt=attempt))

    def _give(self, island: int, order: Order) -> None:
        """Complete a new order with all that the run knows and the island needs, and put it out."""
        run = self.run
        order.number = self._orders_given
        self._orders_given += 1
        order.seeds = self._seeds
        order.added = tuple(self.added[self._added_sent[island] :])
        self._added_sent[island] = len(self.added)
        # An order must not depend on whether the epoch before it has ended yet, which is up to the other islands.
        is_late = self.lead and order.epoch == self.epoch and not run.solver.asynchronous
        counted = self._counted_earlier if is_late else sum(self._counted)
        order.table_room = max(table_limit(run.space.dim) - counted, 0)
        if order.added or not self.lead:
            order.reported = self.reported
        if run.is_parallel:
            epochs = self.epoch if run.solver.asynchronous else order.epoch - self.lead
            order.broadcast = self._broadcasts.take(island, epochs, run.layout)
            if island == 0 and order.epoch == 0 and run.x0 is not None:
                order.attempt = Attempt(points=run.x0, label=X0)
        self.orders[island] = order

    def _front_migrants(self, island: int) -> Solutions | None:
        """The thinned front if the user has added to it, or else some of its points for each of several islands."""
        front = self.archive.thinned if self.archive else None
        if front is None or self._added_sent[island] < len(self.added):
            return front
        if len(self.reports) == 1 or not self.run.solver.migrants:
            return None
        return front[self.run.step_stream(self.epoch, island).permutation(len(front))[: self.run.solver.migrants]]
