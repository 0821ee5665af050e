"""Which constraints and residuals an objective reports in its `Outcome`s. That shows only once it has been called."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from islands.evaluation import residuals
from islands.evaluation.calls import Answer, Details
from islands.support.declared import stores


@stores("count names residuals", tag="reported")
@dataclass(frozen=True)
class Reported:
    """How many numbers an objective reports besides its value, and the names of its constraints if they have any.

    Several objectives count among those numbers, and stand before the constraints. Residuals do not. A call may leave
    those out, as when it gives a penalty for a failed simulation.
    """

    count: int
    names: tuple[str, ...] = ()
    residuals: int = 0

    @staticmethod
    def shown_by(value: float, reported: Any, details: Details | None) -> "Reported | None":
        """What one evaluation shows. A bare NaN or infinity shows nothing."""
        if reported is None and not math.isfinite(value):
            return None
        count = 0 if reported is None else len(reported)
        return Reported(count, tuple(details.get("names", ())) if details else (), residuals.count_in(details))

    @staticmethod
    def first_in(answer: Answer) -> "Reported | None":
        shown = map(Reported.shown_by, answer.values.tolist(), answer.reported_by_row(), answer.details_by_row())
        return next(filter(None, shown), None)

    def mismatch(self, expected: "Reported", what: str) -> tuple[str, str] | None:
        """The found and the expected ones, in words, unless they agree. Unnamed constraints go by their order."""
        if self.names and expected.names and set(self.names) != set(expected.names):
            return f"constraints named {list(self.names)}", str(list(expected.names))
        if self.residuals and expected.residuals not in (0, self.residuals):
            return f"{self.residuals} residuals", str(expected.residuals)
        return None if self.count == expected.count else (f"{self.count} {what}", str(expected.count))

    def in_the_order_of(self, expected: "Reported", numbers: Any) -> np.ndarray:
        if not (self.names and expected.names):
            return numbers
        objectives = self.count - len(self.names)
        return numbers[[*range(objectives), *(objectives + self.names.index(name) for name in expected.names)]]


def combined(earlier: Reported | None, later: Reported | None) -> Reported | None:
    """What the objective is known to report, once some more calls have shown what they do."""
    if earlier and later and later.residuals and not earlier.residuals:
        return replace(earlier, residuals=later.residuals)
    return earlier or later
