"""The time that an island has for a shift."""

import math
import time

from islands.evaluation.calls import Call

_GRACE = 0.02  # seconds that calls may take past the time limit, so that a cheap batch is never cut


class Stopwatch:
    """A shift ends with the first batch after `seconds`. The run's time limit, `cutoff`, also ends it within a batch.

    `cutoff` is a time of day, which means the same on other machines.
    """

    def __init__(self, seconds: float = math.inf, cutoff: float = math.inf) -> None:
        self.end, self.cutoff = time.monotonic() + seconds, cutoff
        self._grace, self._asked_at = _GRACE, 0.0

    def stamp(self, call: Call) -> None:
        """A run's first point is evaluated in any case, so that there is an answer."""
        self._asked_at = time.time()
        call.deadline, call.least = max(self.cutoff, self._asked_at + self._grace), int(call.is_first)

    def is_up_after_a_call(self) -> bool:
        if self.cutoff < math.inf and (now := time.time()) > self.cutoff:
            self._grace -= now - self._asked_at
        return self._grace < 0
