"""A run in progress: carries orders from the coordinator to wherever the islands live, and reports back."""

import math
import time
import uuid
from collections.abc import Callable
from typing import Any, Protocol

from islands._calls import Failure
from islands._result import Result, build_result
from islands._threads import one_blas_thread
from islands.archipelago.checkpoint import Checkpoint
from islands.archipelago.coordinator import Coordinator
from islands.archipelago.messages import Order, Report
from islands.archipelago.settings import Run

_REPORT_SECONDS = 2.0  # an island reports at least this often, batches permitting

States = list[dict[str, Any] | None]


class Islands(Protocol):
    capacity: int  # how many work at once

    def send(self, island: int, order: Order, seconds: float) -> None: ...

    def receive(self) -> tuple[int, Report]: ...

    def states(self) -> States:
        """Each island as it was at the last report received from it. Valid until the next order is worked on."""


class Search:
    def __init__(self, run: Run, checkpoint: Checkpoint | None = None) -> None:
        self.run = run
        self.coordinator = Coordinator(run, checkpoint.coordinator if checkpoint else None)
        self.identity = checkpoint.identity if checkpoint else uuid.uuid4().hex
        self.started = checkpoint.started if checkpoint else time.time()
        self.seconds = checkpoint.seconds if checkpoint else 0.0
        self.first_states: States = checkpoint.islands if checkpoint else [None] * len(run.budgets)
        self.failure: Failure | None = None

    def advance(self, islands: Islands, seconds: float = math.inf, watch: Callable[[bool], Any] | None = None) -> str:
        """Search until the run is over, `seconds` have passed, or `watch(epoch_ended)` returns true. Returns why."""
        coordinator, pause = self.coordinator, ""
        busy: set[int] = set()
        origin, deadline = time.monotonic() - self.seconds, time.monotonic() + seconds
        with one_blas_thread():
            while busy or (coordinator.orders and not pause):
                for i, order in coordinator.orders.items():
                    if pause or len(busy) == islands.capacity:
                        break
                    if i not in busy:
                        islands.send(i, order, min(_REPORT_SECONDS, deadline - time.monotonic()))
                        busy.add(i)
                i, report = islands.receive()
                busy.remove(i)
                epoch_ended = coordinator.receive(i, report)
                self.seconds = time.monotonic() - origin
                if report.failure:
                    self.failure = report.failure
                    return "error"
                if watch and watch(epoch_ended):
                    pause = "callback"
                elif time.monotonic() >= deadline:
                    pause = pause or "time"
        return pause if coordinator.orders else coordinator.stop

    def checkpoint(self, islands: Islands) -> Checkpoint:
        state = self.coordinator.state()
        return Checkpoint(self.identity, self.run.description(), self.started, self.seconds, state, islands.states())

    def result(self, stop: str, cause: str = "") -> Result:
        return build_result(self.coordinator, stop, self.seconds, self.failure, cause)
