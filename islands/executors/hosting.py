"""Islands that make their calls where they live: in this process, or in workers. A job is then a whole time slice.

A worker keeps its populations between epochs, so only orders and reports must travel for the search to go on.
"""

import functools
import pickle
from collections import Counter
from typing import NamedTuple

from islands.evaluation.caller import Caller
from islands.evaluation.recording import Block, merged
from islands.executors.pool import Loss, WorkerError
from islands.search.dispatcher import TimeSlice
from islands.search.island import Island
from islands.search.messages import Report
from islands.search.portfolio import reads_evaluations
from islands.search.search import Search
from islands.search.settings import Run
from islands.support.algebra import own_algebra

# An actor is a process of some 200 MB, so many islands on few processors share actors.
_FEWEST_HOSTS = 4
_HOSTS_A_CPU = 2


def host_count(run: Run, cpus: int) -> int:
    """How many actors a run's islands get."""
    if run.is_parallel:  # those do not wait for each other, so one actor keeps a processor busy
        return min(run.islands, cpus)
    return min(run.islands, max(_FEWEST_HOSTS, _HOSTS_A_CPU * cpus))


def work_through(time_slice: TimeSlice, island: Island, caller: Caller) -> Report:
    """The loop of a cheap objective, which has no time for a pool between one batch and the next."""
    island.take(time_slice.order, time_slice.stopwatch())
    while call := island.ask():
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
    state: bytes | None = None  # the island's state, and its rows of the table if its strategies read those


class HostAnswer(NamedTuple):
    """What came of a job. The state travels as bytes, which the driver need not open unless it saves them."""

    report: Report
    state: bytes
    new_blocks: list[Block]


def home_of(job: HostJob) -> int:
    return job.time_slice.island


class Host:
    """The role of a worker in which islands live."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._keeps_rows = reads_evaluations(run)
        self._caller = Caller(run.problem, run.solver.retries)
        self._islands: dict[int, tuple[int, Island]] = {}  # each with the slices that it has done

    def __call__(self, job: HostJob) -> HostAnswer | None:
        """Do the job. The answer is None if the island is not here, as in a worker that has replaced a dead one."""
        index = job.time_slice.island
        if job.state is not None:
            state, blocks = pickle.loads(job.state)
            self._islands[index] = job.earlier, Island(self._run, index, blocks, state)
        done, island = self._islands.pop(index, (0, None))
        if island is None or done != job.earlier:
            return None
        self._islands[index] = done + 1, island
        if not self._keeps_rows:
            island.blocks.clear()
        known = len(island.blocks)
        with own_algebra():
            report = work_through(job.time_slice, island, self._caller)
        return HostAnswer(report, pickle.dumps(island.state()), merged(island.blocks[known:]))


class HostedIslands:
    """The driver's side of hosting. One order and one state always give one report, so a loss leaves no trace."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._sent: set[int] = set()  # islands whose host has been given them
        self._slices: Counter[int] = Counter()
        self._returned: list[TimeSlice] = []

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
        if island not in self._sent:
            self._sent.add(island)
            blocks = search.blocks[island] if reads_evaluations(search.run) else []
            state = pickle.dumps((search.island_state(island), blocks))
        return HostJob(time_slice, self._slices[island], state)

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
        self._search.keep(island, functools.partial(pickle.loads, answer.state), answer.new_blocks)
        self._search.dispatcher.end_slice(island, answer.report)
