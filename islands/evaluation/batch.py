"""A batch of points on its way through the calls that it needs."""

from dataclasses import dataclass

import numpy as np

from islands.evaluation.calls import Answer, reported_by_row
from islands.support.declared import stores


@stores("points surplus rows constraints excess called widths objectives", tag="batch")
@dataclass(slots=True)
class Batch:
    """Points that wait for values. `rows` is set once the constraints have had their say, and the points are final."""

    points: np.ndarray
    surplus: np.ndarray | None = None  # points that the budget has no room for
    rows: np.ndarray | None = None
    constraints: np.ndarray | None = None  # (n, m), raw
    excess: np.ndarray | None = None  # (n, m): how far each of those lies outside its limits
    called: np.ndarray | None = None  # the rows that the objective gets, if it does not get all
    widths: list[int] | None = None  # how many of the columns come from each constraint
    objectives: np.ndarray | None = None  # (n, m), of which lower is better, if there are several

    def part(self, indices: list[int]) -> "Batch":
        """`indices` count among the rows that the objective gets."""
        chosen = indices if self.called is None else self.called[indices]
        rows, constraints, excess = (
            None if each is None else each[chosen] for each in (self.rows, self.constraints, self.excess)
        )
        return Batch(self.points[chosen], None, rows, constraints, excess, widths=self.widths)

    def for_all_rows(self, answer: Answer) -> Answer:
        """The objective's answer, with no value at the rows that it did not get."""
        assert self.called is not None
        answered = self.called
        values = np.full(len(self.points), np.nan)
        values[answered] = answer.values
        by_row = dict(zip(answered.tolist(), reported_by_row(answer), strict=True))
        reported = None if answer.reported is None else [by_row.get(i) for i in range(len(values))]
        return Answer(values, answer.failures, reported=reported)
