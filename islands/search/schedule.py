"""Which island works next and for how long, and in what order the coordinator hears from them."""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from islands.evaluation.calls import Failure
from islands.search.bookkeeper import Bookkeeper
from islands.search.messages import Order, Report
from islands.search.stops import Stop
from islands.search.stopwatch import Stopwatch

Watch = Callable[[bool], object]  # is told after each report whether an epoch ended; a true answer pauses the run

_REPORT_SECONDS = 2.0  # an island reports at least this often, batches permitting


class Shift(NamedTuple):
    """A stretch of one island's work on its order."""

    island: int
    order: Order
    seconds: float
    cutoff: float = math.inf  # the time of day at which the run's time is up

    def stopwatch(self) -> Stopwatch:
        return Stopwatch(self.seconds, self.cutoff)


class Schedule:
    """Hands out shifts, passes their reports on to the coordinator, and keeps the run's clock.

    The last report on an order, or a failure, waits for the shifts that were handed out before its own. A run
    therefore stops at the same failure however many islands work at once. Lanes do not wait like that. After a callback
    has asked for a stop, they do the legs that any of them might have begun, so that the result still repeats.
    """

    def __init__(self, coordinator: Bookkeeper, seconds_so_far: float) -> None:
        self._coordinator = coordinator
        self.seconds = seconds_so_far
        self.failure: Failure | None = None
        self._line: dict[int, Report | None] = {}  # the islands on a shift, and any report that waits for its turn
        self._is_failing = False
        self.proceed(report_seconds=math.inf)

    def proceed(
        self, seconds: float = math.inf, watch: Watch | None = None, report_seconds: float = _REPORT_SECONDS
    ) -> None:
        """Start the clock. Shifts are handed out for this many seconds, or until `watch` returns true."""
        self._origin, self._deadline = time.monotonic() - self.seconds, time.monotonic() + seconds
        self._watch, self._report_seconds = watch, report_seconds
        self._pause: Stop | None = None
        self._last_epoch = -1  # whose orders are still carried out in a pause

    @property
    def stop(self) -> Stop:
        coordinator = self._coordinator
        if self.failure:
            return Stop.ERROR
        return (self._pause if coordinator.orders else coordinator.stop) or Stop.RUNNING

    def next_shift(self) -> Shift | None:
        """None while every island with an order is on a shift, and once the run is paused or over."""
        if not self._coordinator.has_begun:
            self._coordinator.begin()
        if not self._is_failing:
            for island, order in self._coordinator.orders.items():
                if island not in self._line and (not self._pause or order.epoch <= self._last_epoch):
                    self._line[island] = None
                    left = self._deadline - time.monotonic()
                    return Shift(island, order, min(self._report_seconds, left), time.time() + left)
        return None

    def end_shift(self, island: int, report: Report) -> None:
        self._is_failing |= bool(report.failure)
        self._line[island] = report
        has_a_turn = report.done or report.is_paused or report.failure
        if self._coordinator.run.solver.asynchronous or self._coordinator.lead or not has_a_turn:
            self._pass_on(island)
        while self._line and not self.failure and self._line[first := next(iter(self._line))]:
            self._pass_on(first)

    def _pass_on(self, island: int) -> None:
        report = self._line.pop(island)
        assert report is not None
        kept = replace(report, failure=None) if report.failure else report
        epoch_ended = self._coordinator.receive(island, kept, time.monotonic() - self._origin)
        self.seconds, self.failure = time.monotonic() - self._origin, report.failure
        if self._is_failing:
            return
        coordinator = self._coordinator
        if self._watch and self._watch(epoch_ended and self._pause is not Stop.CALLBACK):
            self._pause = Stop.CALLBACK
            if coordinator.lead and not coordinator.run.solver.asynchronous:
                self._last_epoch = coordinator.epoch + coordinator.lead - 1
        elif time.monotonic() >= self._deadline:
            self._pause, self._last_epoch = self._pause or Stop.TIME, -1
