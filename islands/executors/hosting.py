"""Islands that make their calls where they live: in this process, or in workers. A job is then a whole time slice.

A worker keeps its populations between epochs, so only orders and reports must travel for the search to go on.
"""

import functools
import math
import pickle
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from islands.evaluation.caller import Caller
from islands.evaluation.recording import Block, merged
from islands.executors.pool import Loss, WorkerError
from islands.search.dispatcher import TimeSlice
from islands.search.island import Island, IslandState
from islands.search.messages import Order, Report
from islands.search.portfolio import reads_evaluations
from islands.search.search import Search
from islands.search.settings import Run
from islands.support.algebra import arithmetic, own_algebra

# An actor is a process of some 200 MB, so many islands on few processors share actors.
_FEWEST_HOSTS = 4
_HOSTS_A_CPU = 2
_MOST_REPLAYED_SECONDS = 1.0  # of all islands together


def host_count(run: Run, cpus: int) -> int:
    """How many actors a run's islands get."""
    if run.is_parallel:  # those do not wait for each other, so one actor keeps a processor busy
        return min(run.islands, cpus)
    return min(run.islands, max(_FEWEST_HOSTS, _HOSTS_A_CPU * cpus))


def work_through(time_slice: TimeSlice, island: Island, caller: Caller) -> Report:
    """The loop of a cheap objective, which has no time for a pool between one batch and the next."""
    island.take(time_slice.order, time_slice.stopwatch())
    while call := island.ask(caller):
        island.work_on(call, caller)
    return island.report()


class LocalIslands:
    """The time slices of a search whose islands stay in this process. `work` is the role of their pool."""

    has_failed = False  # no other slice is out when one fails

    def __init__(self, search: Search) -> None:
        self._search = search
        self.caller = Caller(search.run.problem, search.run.solver.retries)

    def ask(self) -> TimeSlice | None:
        return self._search.dispatcher.next_slice()

    def work(self, time_slice: TimeSlice) -> Report:
        return work_through(time_slice, self._search.island(time_slice.island), self.caller)

    def tell(self, time_slice: TimeSlice, report: Report) -> None:
        self._search.dispatcher.end_slice(time_slice.island, report)


class HostJob(NamedTuple):
    """A time slice for a host, with its island if the host does not have that."""

    time_slice: TimeSlice
    earlier: int  # slices of this island, which tells a host whether its copy is the latest
    state: bytes | None = None
    blocks: Sequence[Block] = ()  # its rows of the table, which come with the state if its strategies read them
    wants_state: bool = True  # after this slice, even if the driver could replay it


class HostAnswer(NamedTuple):
    """What came of a job. The state travels as bytes, which the driver need not open unless it saves them."""

    report: Report
    state: bytes | None
    new_blocks: list[Block]


def home_of(job: HostJob) -> int:
    return job.time_slice.island


@dataclass
class _Guest:
    """An island in a host."""

    island: Island
    slices: int  # that it has done
    unsent_seconds: float = 0.0  # of work, since the driver last had its state


class Host:
    """The role of a worker in which islands live. It is made in the driver.

    A copy of an island's state after each slice can cost as much as a benchmark function's evaluations do. So it is
    left out for a while, where the driver could get the same state by doing the same slices again.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self._keeps_rows = reads_evaluations(run)
        self._caller = Caller(run.problem, run.solver.retries)
        self._guests: dict[int, _Guest] = {}
        # A user's function may not give the same values again, and its calls must not be paid for twice.
        self._is_repeatable = run.problem.is_bundled and not self._keeps_rows
        self._drivers_arithmetic = arithmetic()

    def __call__(self, job: HostJob) -> HostAnswer | None:
        """Do the job. The answer is None if the island is not here, as in a worker that has replaced a dead one."""
        index = job.time_slice.island
        if job.state is not None:
            arrived = Island(self._run, index, list(job.blocks), pickle.loads(job.state))
            self._guests[index] = _Guest(arrived, job.earlier)
        guest = self._guests.get(index)
        if guest is None or guest.slices != job.earlier:
            self._guests.pop(index, None)
            return None
        island = guest.island
        if not self._keeps_rows:
            island.blocks.clear()
        known = len(island.blocks)
        guest.slices += 1
        began = time.monotonic()
        with own_algebra():
            report = work_through(job.time_slice, island, self._caller)
        guest.unsent_seconds += time.monotonic() - began
        new_blocks = merged(island.latest_blocks()[known:])
        if not job.wants_state and self._can_be_replayed(guest, report):
            return HostAnswer(report, None, new_blocks)
        guest.unsent_seconds = 0.0
        return HostAnswer(report, pickle.dumps(island.state()), new_blocks)

    def _can_be_replayed(self, guest: _Guest, report: Report) -> bool:
        """Whether the driver could soon redo the slices. One that the clock has ended would end elsewhere."""
        is_short = guest.unsent_seconds * self._run.islands < _MOST_REPLAYED_SECONDS
        goes_on = report.done and not report.dead_end  # the last state is needed for the result
        return self._is_repeatable and is_short and goes_on and arithmetic() == self._drivers_arithmetic


class HostedIslands:
    """The driver's side of hosting. One order and one state always give one report, so a loss leaves no trace."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._sent: set[int] = set()  # islands whose host has been given them
        self._slices: Counter[int] = Counter()
        self._returned: list[TimeSlice] = []
        self._states: dict[int, _StateLog] = {}
        self._has_replayed = False  # so something reads states, such as a checkpoint, and is likely to do so again

    @property
    def has_failed(self) -> bool:
        return self._search.has_failed

    def ask(self) -> HostJob | None:
        search = self._search
        time_slice = self._returned.pop() if self._returned else search.dispatcher.next_slice()
        if time_slice is None:
            return None
        island = time_slice.island
        state = None
        blocks: Sequence[Block] = ()
        if island not in self._sent:
            self._sent.add(island)
            blocks = tuple(search.blocks[island]) if reads_evaluations(search.run) else ()
            state = pickle.dumps(search.island_state(island))
            self._states[island] = _StateLog(state)
        return HostJob(time_slice, self._slices[island], state, blocks, self._has_replayed)

    def tell(self, job: HostJob, answer: HostAnswer | Loss | None) -> None:
        island = job.time_slice.island
        if isinstance(answer, Loss):
            raise WorkerError(
                f"island {island} {answer.cause} {answer.times} times in a row. If the objective ends its own "
                "process, pass workers or timeout, which name the point and can penalise it"
            )
        if answer is None:
            self._sent.remove(island)
            self._returned.append(job.time_slice)
            return
        self._slices[island] += 1
        if answer.state is None:
            self._states[island].orders.append(job.time_slice.order)
        else:
            self._states[island] = _StateLog(answer.state)
        self._search.keep(island, functools.partial(self._state_of, island), answer.new_blocks)
        self._search.dispatcher.end_slice(island, answer.report)

    def _state_of(self, index: int) -> IslandState:
        """An island's latest state, for which it may have to be taken through its last orders again."""
        log = self._states[index]
        if log.orders:
            self._has_replayed = True
            run = self._search.run
            island = Island(run, index, [], pickle.loads(log.state))
            caller = Caller(run.problem, run.solver.retries)
            with own_algebra():
                for order in log.orders:
                    work_through(TimeSlice(index, order, math.inf), island, caller)
            log = self._states[index] = _StateLog(pickle.dumps(island.state()))
        return pickle.loads(log.state)


@dataclass
class _StateLog:
    """The last state that the driver has of an island, and the orders that the island has carried out since."""

    state: bytes
    orders: list[Order] = field(default_factory=list)
