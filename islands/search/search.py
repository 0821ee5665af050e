"""A run in progress. It hands out points and takes values, and never calls the user's functions."""

import math
import time
import uuid
from collections import deque
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from islands.evaluation.calls import Answer, Call
from islands.evaluation.disagreement import two_values_among
from islands.evaluation.evaluated import Evaluated, Tally
from islands.evaluation.harvest import Harvest
from islands.search.bookkeeper import Bookkeeper
from islands.search.coordinator import Coordinator
from islands.search.fronts.cartographer import Cartographer
from islands.search.island import Island, IslandState
from islands.search.lanes.fleet import Fleet
from islands.search.lanes.lane import Lane
from islands.search.schedule import Schedule
from islands.search.settings import Run
from islands.search.snapshot import Snapshot, explain, tables_up_to
from islands.search.stops import Stop
from islands.support.declared import state_of

SearchState = dict[str, Any]
PartAnswers = Mapping[int, tuple[list[int], Answer]]  # by island: some rows of its open call, and their answer


def island_of(run: Run, index: int, state: IslandState | None) -> Island | Lane:
    return (Lane if run.layout.lanes > 1 else Island)(run, index, state)


class Search:
    """A coordinator and its islands. Each island at work has one call out at a time.

    Calls may be answered in any order, and the result is the same. Islands can also work in other processes: their
    host then takes shifts from the `schedule`, and leaves their states with `keep`.
    """

    def __init__(self, run: Run, state: SearchState | None = None) -> None:
        self.run = run
        kind = Cartographer if run.problem.checked_objectives else Fleet if run.layout.lanes > 1 else Coordinator
        self.scheduler: Bookkeeper = kind(run, state["coordinator"] if state else None)
        self.schedule = Schedule(self.scheduler, state["seconds"] if state else 0.0)
        self.identity: str = state["identity"] if state else uuid.uuid4().hex
        self.started: float = state["started"] if state else time.time()
        self._first_states = state["islands"] if state else [None] * len(self.scheduler.reports)
        self._latest_states: dict[int, Callable[[], IslandState]] = {}
        self._islands: dict[int, Island | Lane] = {}  # those that have worked in this process
        self._answered: deque[int] = deque()  # islands that can go on

    def ask(self) -> Call | None:
        """A call that is not out yet; or None if the search must first be told, is paused, or is over."""
        while not self.schedule.failure:
            if self._answered:
                index = self._answered.popleft()
            elif shift := self.schedule.next_shift():
                index = shift.island
                self.island(index).take(shift.order, shift.stopwatch())
            else:
                break
            island = self._islands[index]
            if call := island.ask():
                return call
            self.schedule.end_shift(index, island.report())
        return None

    def note(self, call: Call, start: int, answer: Answer) -> None:
        """Take the answer to some rows of a call, from `start` on, so that they count even if the rest never come."""
        self._islands[call.asker].note(start, answer)

    def tell(self, call: Call, answer: Answer) -> None:
        self._islands[call.asker].tell(answer)
        self._answered.append(call.asker)

    @property
    def has_failed(self) -> bool:
        return self.schedule.failure is not None

    def keep(self, island: int, state: Callable[[], IslandState]) -> None:
        """Note how to get an island's latest state, which is seldom needed."""
        self._latest_states[island] = state

    def island_state(self, island: int) -> IslandState | None:
        return self._latest_states[island]() if island in self._latest_states else self._first_states[island]

    def state(self) -> SearchState:
        """It shares its parts with the search, so store it before the search goes on. Open calls are asked again."""
        return {
            "identity": self.identity,
            "started": self.started,
            "seconds": self.schedule.seconds,
            "coordinator": state_of(self.scheduler),
            "islands": [self.island_state(i) for i in range(len(self._first_states))],
        }

    def snapshot(self, stop: Stop | None = None, cause: str = "", so_far: PartAnswers | None = None) -> Snapshot:
        """The run as of the islands' last reports. With `so_far`, it is up to the moment, and counts those rows too."""
        coordinator, schedule = self.scheduler, self.schedule
        reports = coordinator.settled if stop is Stop.RUNNING and so_far is None else coordinator.reports
        positions = [(report.tally, report.best) for report in reports]
        if so_far is not None:
            for i, island in self._islands.items():
                positions[i] = island.standing(so_far.get(i))
        of_the_user = Tally(two_values=None if self.run.solver.noisy else two_values_among(coordinator.added))
        tally = sum((each for each, _ in positions), of_the_user)
        best = coordinator.best_among([each for _, each in positions])
        front, outlines = None, []
        if isinstance(coordinator, Cartographer):
            front, outlines = coordinator.archive.front(self._harvests(so_far)), list(coordinator.archive.outlines)
            best = Evaluated(front.rows[0], front.points[0], 0.0, math.nan, front.violations.item(0)) if front else best
        return Snapshot(
            run=self.run,
            best=best,
            tally=tally,
            tables=tables_up_to(coordinator.logbook, tally.nfev, best),
            epochs=coordinator.epoch,
            started=self.started,
            seconds=schedule.seconds,
            stop=stop or schedule.stop,
            cause=explain(schedule.failure, self.run.space) if schedule.failure else cause,
            front=front,
            outlines=outlines,
        )

    def _harvests(self, so_far: PartAnswers | None) -> list[Harvest | None]:
        """What the islands have found that is not in the archive yet."""
        found = [report.harvest for report in self.scheduler.reports]
        for i in self.scheduler.orders:
            if so_far is not None and isinstance(island := self._islands.get(i), Island):
                found[i] = island.view(so_far.get(i)).harvest()
        return found

    def best_so_far(self) -> Evaluated:
        """With what the islands have evaluated since their last reports."""
        islands, reports = self._at_hand(), self.scheduler.reports
        found = [islands[i].standing()[1] if i in islands else each.best for i, each in enumerate(reports)]
        return self.scheduler.best_among(found)

    def members(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The points and the fitness of each population that is alive."""
        return [each for _, island in sorted(self._at_hand().items()) for each in island.members()]

    def _at_hand(self) -> dict[int, Island | Lane]:
        """The islands that have begun. Those that work elsewhere are copies."""
        states = {i: self.island_state(i) for i in range(len(self._first_states)) if i not in self._islands}
        return self._islands | {i: island_of(self.run, i, state) for i, state in states.items() if state}

    def going_on(self, run: Run) -> "Search":
        """The same search under another budget, other stops or another policy for failures."""
        committed = self._committed() if run.budget < self.run.budget else None
        if committed and sum(committed) > run.budget:
            raise ValueError(
                f"the run has made or begun {sum(committed):,} evaluations, so its budget cannot be {run.budget:,}"
            )
        search = Search(run, self.state())
        search.scheduler.go_on(committed)
        return search

    def _committed(self) -> list[int]:
        orders = self.scheduler.orders
        probes = {i: order.limit for i, order in orders.items() if order.probe is not None}
        return [probes.get(i) or self.island(i).committed for i in range(len(self._first_states))]

    def island(self, index: int) -> Island | Lane:
        """The island as it works in this process."""
        if index not in self._islands:
            self._islands[index] = island_of(self.run, index, self.island_state(index))
            self.keep(index, self._islands[index].state)
        return self._islands[index]
