"""The time that an island has for one slice of its work."""

import math
import time

from islands.evaluation.calls import Call

_GRACE = 0.02  # seconds that calls may take past the time limit, so that a cheap batch is never cut


class Stopwatch:
    """The clock of a time slice, which ends with the first batch after `seconds`.

    The run's time limit, `cutoff`, also ends it within a batch. That is a time of day, which means the same on other
    machines.
    """

    def __init__(self, seconds: float = math.inf, cutoff: float = math.inf) -> None:
        self.end = time.monotonic() + seconds
        self.cutoff = cutoff
        self._grace = _GRACE
        self._asked_at = 0.0

    def set_deadline(self, call: Call) -> None:
        self._asked_at = time.time()
        call.deadline = max(self.cutoff, self._asked_at + self._grace)
        call.least_rows = 1 if call.is_first else 0  # so that every run has an answer

    def is_up_after_a_call(self) -> bool:
        if self.cutoff < math.inf and (now := time.time()) > self.cutoff:
            self._grace -= now - self._asked_at
        return self._grace < 0
