"""Islands that make their calls where they live: in this process, or in workers. A job is then a whole shift.

A worker keeps its populations between epochs, so only orders and reports travel.
"""

import functools
import pickle
from collections import Counter
from typing import NamedTuple

from islands.evaluation.caller import Caller
from islands.executors.pool import Loss, WorkerError
from islands.search.island import Island
from islands.search.lanes.lane import Lane
from islands.search.messages import Report
from islands.search.schedule import Shift
from islands.search.search import Search, island_of
from islands.search.settings import Run
from islands.support.algebra import own_algebra

# An actor is a process of some 200 MB, so many islands on few processors share actors.
_FEWEST_HOSTS, _HOSTS_A_CPU = 4, 2


def host_count(run: Run, cpus: int) -> int:
    """Lanes do not wait for each other, so they keep one actor a processor busy. More would only get in its way."""
    if run.layout.lanes > 1:
        return min(run.at_once, cpus)
    return min(run.at_once, max(_FEWEST_HOSTS, _HOSTS_A_CPU * cpus))


def work_through(shift: Shift, island: Island | Lane, caller: Caller) -> Report:
    """The loop of a cheap objective, which has no time for a pool between one batch and the next."""
    island.take(shift.order, shift.stopwatch())
    while call := island.ask():
        island.work_on(call, caller)
    return island.report()


class LocalIslands:
    """The shifts of a search whose islands stay in this process. `work` is the role of their pool."""

    has_failed = False  # no other shift is out when one fails

    def __init__(self, search: Search) -> None:
        self._search, self.caller = search, Caller(search.run.problem, search.run.solver.retries)

    def ask(self) -> Shift | None:
        return self._search.schedule.next_shift()

    def work(self, shift: Shift) -> Report:
        return work_through(shift, self._search.island(shift.island), self.caller)

    def tell(self, shift: Shift, report: Report) -> None:
        self._search.schedule.end_shift(shift.island, report)


class Visit(NamedTuple):
    """A job for a host."""

    shift: Shift
    earlier: int  # shifts of this island, which tells a host whether its copy is the latest
    state: bytes | None = None  # of the island, if the host does not have it


def home_of(visit: Visit) -> int:
    return visit.shift.island


class Host:
    """The worker's side. States travel as bytes, which the driver need not open unless it saves them."""

    def __init__(self, run: Run) -> None:
        self._run, self._caller = run, Caller(run.problem, run.solver.retries)
        self._islands: dict[int, tuple[int, Island | Lane]] = {}  # each with the shifts that it has done

    def __call__(self, visit: Visit) -> tuple[Report, bytes] | None:
        """None if the island is not here, as in a worker that has taken a dead one's place."""
        index = visit.shift.island
        if visit.state is not None:
            self._islands[index] = visit.earlier, island_of(self._run, index, pickle.loads(visit.state))
        done, island = self._islands.pop(index, (0, None))
        if island is None or done != visit.earlier:
            return None
        self._islands[index] = done + 1, island
        with own_algebra():
            report = work_through(visit.shift, island, self._caller)
        return report, pickle.dumps(island.state())


class HostedIslands:
    """The driver's side. The same order from the same state gives the same report, so a loss leaves no trace."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._sent: set[int] = set()  # islands whose host has been given them
        self._shifts: Counter[int] = Counter()
        self._returned: list[Shift] = []

    @property
    def has_failed(self) -> bool:
        return self._search.has_failed

    def ask(self) -> Visit | None:
        shift = self._returned.pop() if self._returned else self._search.schedule.next_shift()
        if shift is None:
            return None
        island = shift.island
        state = None if island in self._sent else pickle.dumps(self._search.island_state(island))
        self._sent.add(island)
        return Visit(shift, self._shifts[island], state)

    def tell(self, visit: Visit, answer: tuple[Report, bytes] | Loss | None) -> None:
        island = visit.shift.island
        if isinstance(answer, Loss):
            raise WorkerError(
                f"island {island} {answer.cause} {answer.times} times in a row. If the objective ends its own "
                "process, pass workers or timeout, which name the point and can penalise it"
            )
        if answer is None:
            self._sent.remove(island)
            self._returned.append(visit.shift)
            return
        report, state = answer
        self._shifts[island] += 1
        self._search.keep(island, functools.partial(pickle.loads, state))
        self._search.schedule.end_shift(island, report)
