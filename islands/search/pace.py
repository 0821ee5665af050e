"""How many evaluations a run can expect, if its user gave it a time limit and no budget."""

import math
import statistics
from collections import deque

_SAMPLES = (1, 4)  # points that are timed before anything is planned. The first call is often slow for other reasons.
_TIME_TO_SAMPLE = 0.05  # of the limit
_EPOCHS = 7  # whose median speed counts, so that a pause to compile changes nothing
_MARGIN = 0.97  # of the limit, so that the last polish is not cut off


class Pace:
    """The speed of a run's latest epochs. It goes by the clock, and so is never stored."""

    def __init__(self, limit: float) -> None:
        self._limit = limit
        self._seconds = 0.0
        self._nfev = 0
        self._samples = deque(_SAMPLES)
        self._costs: deque[float] = deque(maxlen=_EPOCHS)  # seconds an evaluation

    def note(self, nfev: int, seconds: float) -> None:
        if nfev > self._nfev:
            self._costs.append((seconds - self._seconds) / (nfev - self._nfev))
            self._nfev = nfev
            self._seconds = seconds

    def next_sample(self) -> int:
        """How many points to time next. It is 0 once the speed is known."""
        return self._samples.popleft() if self._samples and self._seconds < _TIME_TO_SAMPLE * self._limit else 0

    @property
    def horizon(self) -> float:
        """The evaluations that will have been made when the time is up."""
        if not self._costs:
            return math.inf
        cost = max(statistics.median_low(self._costs), 1e-12)
        return self._nfev + max(1, (_MARGIN * self._limit - self._seconds) / cost)
