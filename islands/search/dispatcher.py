"""Which island works next and for how long, and in what order the scheduler hears from them.

If calls fail on several islands of a parallel search, the error is that of the first to arrive.
"""

import math
import time
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from islands.evaluation.calls import Failure
from islands.search.messages import Order, Report
from islands.search.scheduler import Scheduler
from islands.search.stops import Stop
from islands.search.stopwatch import Stopwatch

Watch = Callable[[bool], object]  # is told after each report whether an epoch ended; a true answer pauses the run

_REPORT_SECONDS = 2.0  # an island reports at least this often, batches permitting


class TimeSlice(NamedTuple):
    """A stretch of one island's work on its order."""

    island: int
    order: Order
    seconds: float
    cutoff: float = math.inf  # the time of day at which the run's time is up

    def stopwatch(self) -> Stopwatch:
        return Stopwatch(self.seconds, self.cutoff)


class Dispatcher:
    """The part of a search that goes by the clock. It hands out time slices, and passes their reports on.

    The last report on an order, or a failure, waits for the slices that were handed out before its own. A run
    therefore stops at the same failure however many islands work at once. The islands of a parallel search do not wait
    like that. After a callback has asked for a stop, they do the epochs that any of them might have begun, so that the
    result still repeats.
    """

    def __init__(self, scheduler: Scheduler, seconds_so_far: float) -> None:
        self._scheduler = scheduler
        self.seconds = seconds_so_far
        self.failure: Failure | None = None
        self._line: dict[int, Report | None] = {}  # the islands at work, and any report that waits for its turn
        self._is_failing = False
        self.proceed(report_seconds=math.inf)

    def proceed(
        self, seconds: float = math.inf, watch: Watch | None = None, report_seconds: float = _REPORT_SECONDS
    ) -> None:
        """Start the clock. Slices are handed out for this many seconds, or until `watch` returns true."""
        self._origin = time.monotonic() - self.seconds
        self._deadline = time.monotonic() + seconds
        self._watch = watch
        self._report_seconds = report_seconds
        self._pause: Stop | None = None
        self._last_epoch = -1  # whose orders are still carried out in a pause

    @property
    def stop(self) -> Stop:
        if self.failure:
            return Stop.ERROR
        return (self._pause if self._scheduler.orders else self._scheduler.stop) or Stop.RUNNING

    def next_slice(self) -> TimeSlice | None:
        """The next slice; or None while every island with an order is at work, and once the run is paused or over."""
        if not self._scheduler.has_begun:
            self._scheduler.begin()
        if self._is_failing:
            return None
        for island, order in self._scheduler.orders.items():
            if island not in self._line and (not self._pause or order.epoch <= self._last_epoch):
                self._line[island] = None
                left = self._deadline - time.monotonic()
                return TimeSlice(island, order, min(self._report_seconds, left), time.time() + left)
        return None

    def end_slice(self, island: int, report: Report) -> None:
        self._is_failing |= bool(report.failure)
        self._line[island] = report
        has_a_turn = report.done or report.is_paused or report.failure
        if self._scheduler.run.solver.asynchronous or self._scheduler.lead or not has_a_turn:
            self._pass_on(island)
        while self._line and not self.failure and self._line[first := next(iter(self._line))]:
            self._pass_on(first)

    def _pass_on(self, island: int) -> None:
        scheduler = self._scheduler
        report = self._line.pop(island)
        assert report is not None
        kept = replace(report, failure=None) if report.failure else report
        epoch_ended = scheduler.receive(island, kept, time.monotonic() - self._origin)
        self.seconds = time.monotonic() - self._origin
        self.failure = report.failure
        if self._is_failing:
            return
        if self._watch and self._watch(epoch_ended and self._pause is not Stop.CALLBACK):
            self._pause = Stop.CALLBACK
            if scheduler.lead and not scheduler.run.solver.asynchronous:
                self._last_epoch = scheduler.epoch + scheduler.lead - 1
        elif time.monotonic() >= self._deadline:
            self._pause = self._pause or Stop.TIME
            self._last_epoch = -1
