"""Islands in this process, one at a time."""

from islands._calls import Caller
from islands.archipelago.island import Island
from islands.archipelago.messages import Order, Report
from islands.archipelago.search import States
from islands.archipelago.settings import Run


class LocalIslands:
    capacity = 1

    def __init__(self, run: Run, states: States, caller: Caller | None = None) -> None:
        self._islands = [Island(run, i, state, caller) for i, state in enumerate(states)]

    def send(self, island: int, order: Order, seconds: float) -> None:
        self._next = island, order, seconds

    def receive(self) -> tuple[int, Report]:
        island, order, seconds = self._next
        return island, self._islands[island].advance(order, seconds)

    def states(self) -> States:
        return [island.state() for island in self._islands]
