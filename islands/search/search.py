"""A run in progress. It hands out points and takes values, and never calls the user's functions."""

import math
import time
import uuid
from collections import deque
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from islands.evaluation.calls import Answer, Call
from islands.evaluation.disagreement import two_values_among
from islands.evaluation.evaluated import Counts, Evaluated, total_of
from islands.evaluation.recording import Block, merged
from islands.evaluation.residual_sample import ResidualSample
from islands.search import known
from islands.search.dispatcher import Dispatcher
from islands.search.island import Island, IslandState, Position
from islands.search.logbook import Rows
from islands.search.milestones import Milestones, milestone_rows
from islands.search.scheduler import Scheduler
from islands.search.schema import Schema
from islands.search.settings import Run
from islands.search.snapshot import Snapshot, explain, tables_up_to
from islands.search.stops import Stop
from islands.search.table import EvaluationTable, IslandRows
from islands.support.declared import state_of

SearchState = dict[str, Any]


class Search:
    """A scheduler and its islands. Each island at work has one call out at a time.

    Calls may be answered in any order, and the result is the same. Islands can also work in other processes: their
    host then takes time slices from the `dispatcher`, and leaves their states and their new rows with `keep`.
    """

    def __init__(self, run: Run, state: SearchState | None = None) -> None:
        self.run = run
        self.scheduler = Scheduler(run, state["scheduler"] if state else None)
        self.dispatcher = Dispatcher(self.scheduler, state["seconds"] if state else 0.0)
        self.identity: str = state["identity"] if state else uuid.uuid4().hex
        self.started: float = state["started"] if state else time.time()
        # Each island's rows of the table of evaluations.
        self.blocks: list[list[Block]] = [list(state["blocks"][i]) if state else [] for i in range(run.islands)]
        self._first_states = state["islands"] if state else [None] * run.islands
        self._latest_states: dict[int, Callable[[], IslandState]] = {}
        self._islands: dict[int, Island] = {}  # those that have worked in this process
        self._answered: deque[int] = deque()  # islands that can go on

    def ask(self) -> Call | None:
        """A call that is not out yet; or None if the search must first be told, is paused, or is over."""
        while not self.dispatcher.failure:
            if self._answered:
                index = self._answered.popleft()
            elif time_slice := self.dispatcher.next_slice():
                index = time_slice.island
                self.island(index).take(time_slice.order, time_slice.stopwatch())
            else:
                break
            island = self._islands[index]
            if call := island.ask():
                return call
            self.dispatcher.end_slice(index, island.report())
        return None

    def note(self, call: Call, start: int, answer: Answer) -> None:
        """Take the answer to some rows of a call, from `start` on, so that they count even if the rest never come."""
        self._islands[call.island].note(start, answer)

    def tell(self, call: Call, answer: Answer) -> None:
        self._islands[call.island].tell(answer)
        self._answered.append(call.island)

    @property
    def has_failed(self) -> bool:
        return self.dispatcher.failure is not None

    def island(self, index: int) -> Island:
        """The island as it works in this process."""
        if index not in self._islands:
            others = partial(self._islands_seen_by, index)
            self._islands[index] = Island(self.run, index, self.blocks[index], self.island_state(index), others)
            self._latest_states[index] = self._islands[index].state
        return self._islands[index]

    def _islands_seen_by(self, index: int) -> list[Island]:
        """The islands whose work another may look at. That depends on timing, so only an asynchronous run allows it."""
        if not self.run.layout.shares_table:
            return []
        return [self.island(i) for i in range(self.run.islands) if i != index]

    def keep(self, island: int, state: Callable[[], IslandState], blocks: list[Block]) -> None:
        """Take the new rows of an island that works elsewhere, and a way to get its state, which is seldom needed."""
        self._islands.pop(island, None)
        self._latest_states[island] = state
        self.blocks[island] += blocks

    def island_state(self, island: int) -> IslandState | None:
        return self._latest_states[island]() if island in self._latest_states else self._first_states[island]

    def state(self) -> SearchState:
        """The stored state, which shares parts with the search. Store it before the search goes on."""
        islands = [self.island_state(i) for i in range(self.run.islands)]
        for blocks in self.blocks:
            blocks[:] = merged(blocks)
        return {
            "identity": self.identity,
            "started": self.started,
            "seconds": self.dispatcher.seconds,
            "scheduler": state_of(self.scheduler),
            "islands": islands,
            "blocks": self.blocks,
        }

    def going_on(self, run: Run) -> "Search":
        """The same search under another budget, other stops or another policy for failures."""
        committed = None
        if run.budget < self.run.budget:
            committed = [self.island(i).committed(self.scheduler.orders.get(i)) for i in range(run.islands)]
            if sum(committed) > run.budget:
                raise ValueError(
                    f"the run has made or begun {sum(committed):,} evaluations, so its budget cannot be {run.budget:,}"
                )
        search = Search(run, self.state())
        search.scheduler.go_on(committed)
        return search

    def snapshot(self, stop: Stop | None = None, cause: str = "", is_up_to_date: bool = False) -> Snapshot:
        """The run as of the islands' last reports; or up to the moment, with the answered rows of open batches."""
        scheduler = self.scheduler
        failure = self.dispatcher.failure
        reports = scheduler.repeatable_reports if stop is Stop.RUNNING and not is_up_to_date else scheduler.reports
        positions = [Position(each.counts, each.best, each.nondominated, each.partial_rows) for each in reports]
        if is_up_to_date:
            for i in self._islands.keys() & scheduler.orders.keys():
                positions[i] = self._islands[i].position()
        has_one_value = not (self.run.solver.noisy or scheduler.archive)
        of_the_user = Counts(two_values=two_values_among(scheduler.added) if has_one_value else None)
        counts = total_of([of_the_user, *(each.counts for each in positions)])
        best = scheduler.best_among([each.best for each in positions])
        found = [each.nondominated for each in positions]
        if scheduler.archive and not counts.nfev:  # known points may still wait for the objective's first value
            found.append(known.front_of(scheduler.added, self.run))
        front = known.front_of(scheduler.estimated_front, self.run) or (
            scheduler.archive and scheduler.archive.front(found)
        )
        has_earlier_fronts = scheduler.archive and not scheduler.estimated_front  # whose luck would outdo the means
        if front:
            best = Evaluated(front.rows[0], front.points[0], 0.0, math.nan, front.violations.item(0))
        tables = tables_up_to(scheduler.logbook, counts.nfev, best)
        tables["decisions"] += scheduler.open_decisions()
        if self.run.milestones and (stop or self.dispatcher.stop) is not Stop.RUNNING:
            tables["milestones"] = self._milestones(self.run.milestones)
        return Snapshot(
            run=self.run,
            best=best,
            counts=counts,
            tables=tables,
            epochs=scheduler.epoch,
            started=self.started,
            seconds=self.dispatcher.seconds,
            stop=stop or self.dispatcher.stop,
            cause=explain(failure, self.run.space) if failure else cause,
            front=front or None,
            earlier_fronts=list(scheduler.archive.snapshots) if scheduler.archive and has_earlier_fronts else [],
            estimates=list(scheduler.estimated_front),
            evaluations=self._table(positions) if self.run.keeps_evaluations else None,
        )

    def _milestones(self, milestones: Milestones) -> Rows:
        states = {i: self.island_state(i) for i in range(self.run.islands) if i not in self._islands}
        logs = {i: state["island"].get("milestones") for i, state in states.items() if state}
        logs |= {i: island.milestones for i, island in self._islands.items()}
        if not logs or None in logs.values():
            return []
        return milestone_rows(milestones, [(log, self.run.share_of(i)) for i, log in logs.items()], self.run.budget)

    def _table(self, positions: list[Position]) -> EvaluationTable:
        islands = []
        for i, (blocks, position) in enumerate(zip(self.blocks, positions, strict=True)):
            partial = position.partial_rows
            nfev = position.counts.nfev - sum(len(each.rows) for each in partial)
            islands.append(IslandRows(list(blocks), nfev, partial, self._residuals_of(i)))
        added = list(zip(self.scheduler.added_epochs, self.scheduler.added, strict=True))
        return EvaluationTable.of(self.run, self.schema, islands, added)

    def _residuals_of(self, island: int) -> list[ResidualSample]:
        if island in self._islands:
            return self._islands[island].residuals()
        reported = self.scheduler.reports[island].reported
        state = self.island_state(island) if reported and reported.residuals else None
        return state["recorder"].get("residuals", []) if state and state["recorder"] else []

    @cached_property
    def schema(self) -> Schema:
        return Schema.of(self.run)

    def best_so_far(self, counts_known: bool = True) -> Evaluated:
        """The best point, with what the islands have evaluated since their last reports."""
        islands = self._islands_that_have_begun()
        reports = self.scheduler.reports
        found = [islands[i].position().best if i in islands else each.best for i, each in enumerate(reports)]
        return self.scheduler.best_among(found, counts_known)

    def members(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The points and the fitness of each algorithm's latest population."""
        return [each for _, island in sorted(self._islands_that_have_begun().items()) for each in island.members()]

    def _islands_that_have_begun(self) -> dict[int, Island]:
        """The islands by their numbers. Those that work elsewhere are copies."""
        states = {i: self.island_state(i) for i in range(self.run.islands) if i not in self._islands}
        return self._islands | {i: Island(self.run, i, [], state) for i, state in states.items() if state}
