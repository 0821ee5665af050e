"""The `island` grain: each island lives in an actor, and keeps its population there between epochs."""

import pickle
from collections import Counter
from typing import Any

from islands._result import WorkerError
from islands.archipelago.island import Island
from islands.archipelago.messages import Order, Report
from islands.archipelago.search import States
from islands.archipelago.settings import Run
from islands.executors.ray_crew import Crew, Done, Lost

_MOST_LOSSES = 5  # of one island, with no progress between them


def host_count(islands: int, cpus: int) -> int:
    """An actor is a process of some 200 MB, so many islands on few processors share actors."""
    return min(islands, max(4, 2 * cpus))


class Hosting:
    """The actor's side. States travel as bytes, which the driver need not open unless it saves them."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._islands: dict[int, Island] = {}

    def __call__(self, index: int, order: Order, seconds: float, state: bytes | None) -> tuple[Report, bytes]:
        if state is not None:
            self._islands[index] = Island(self._run, index, pickle.loads(state))
        island = self._islands[index]
        return island.advance(order, seconds), pickle.dumps(island.state())


class RayIslands:
    def __init__(self, crew: Crew, states: States) -> None:
        self.capacity = len(states)
        self._crew = crew
        self._states = [pickle.dumps(state) for state in states]
        self._hosted: set[int] = set()
        self._unsent: list[tuple[int, Order, float]] = []
        self._losses: Counter[int] = Counter()

    def send(self, island: int, order: Order, seconds: float) -> None:
        self._unsent.append((island, order, seconds))

    def receive(self) -> tuple[int, Report]:
        while True:
            self._dispatch()
            event = self._crew.wait()
            if isinstance(event, Done):
                island = event.job[0]
                report, self._states[island] = event.value
                self._losses[island] = 0
                return island, report
            if isinstance(event, Lost):
                self._recover(event)

    def states(self) -> States:
        return [pickle.loads(state) for state in self._states]

    def _dispatch(self) -> None:
        waiting, self._unsent = self._unsent, []
        for job in waiting:
            if self._crew.is_ready(self._slot(island := job[0])):
                self._crew.send(self._slot(island), job, *job, None if island in self._hosted else self._states[island])
                self._hosted.add(island)
            else:
                self._unsent.append(job)

    def _recover(self, event: Lost) -> None:
        """The same order from the same state gives the same report, so the loss leaves no trace."""
        jobs: list[Any] = event.jobs
        self._hosted = {island for island in self._hosted if self._slot(island) != event.slot}
        self._unsent += jobs
        for island, _, _ in jobs[:1]:
            self._losses[island] += 1
            if self._losses[island] >= _MOST_LOSSES:
                raise WorkerError(
                    f"island {island} {event.cause} {_MOST_LOSSES} times in a row. If the objective ends its own "
                    "process, pass workers or timeout, which name the point and can penalise it"
                )

    def _slot(self, island: int) -> int:
        return island % len(self._crew)
