"""A batch of points on its way through the calls that it needs."""

from dataclasses import dataclass, replace

import numpy as np

from islands.evaluation.calls import Answer
from islands.support.declared import stores


@stores("points surplus rows constraints excess called objectives", widths="constraint_sizes", tag="batch")
@dataclass(slots=True)
class Batch:
    """Points that wait for values. `rows` is set once the constraints have had their say, and the points are final."""

    points: np.ndarray
    surplus: np.ndarray | None = None  # points that the budget has no room for
    rows: np.ndarray | None = None
    constraints: np.ndarray | None = None  # (n, m), raw
    excess: np.ndarray | None = None  # (n, m): how far each of those lies outside its limits
    called: np.ndarray | None = None  # the rows that the objective gets, if it does not get all
    constraint_sizes: list[int] | None = None  # how many of the columns come from each constraint
    objectives: np.ndarray | None = None  # (n, m), of which lower is better, if there are several

    def part(self, indices: list[int]) -> "Batch":
        """A batch of some of the rows that the objective gets. `indices` count among those."""
        chosen = indices if self.called is None else self.called[indices]

        def taken(array: np.ndarray | None) -> np.ndarray | None:
            return None if array is None else array[chosen]

        return Batch(
            points=self.points[chosen],
            rows=taken(self.rows),
            constraints=taken(self.constraints),
            excess=taken(self.excess),
            constraint_sizes=self.constraint_sizes,
        )

    def with_point(self, place: int, other: "Batch") -> "Batch":
        """A copy that has the one point of `other` in a place of the objective's call."""
        i = place if self.called is None else self.called[place]
        changed = {}
        for name in ("points", "rows", "constraints", "excess"):
            if (array := getattr(self, name)) is not None:
                changed[name] = array.copy()
                changed[name][i] = getattr(other, name)[0]
        return replace(self, **changed)

    def without_call(self, place: int) -> "Batch":
        """A copy in which the objective does not get the row in this place of its call."""
        called = np.arange(len(self.points)) if self.called is None else self.called
        return replace(self, called=np.delete(called, place))

    def for_all_rows(self, answer: Answer) -> Answer:
        """The objective's answer, with no value at the rows that it did not get."""
        assert self.called is not None
        count = len(self.points)
        whole = Answer(np.full(count, np.nan), answer.failures)
        whole.values[self.called] = answer.values
        if answer.reported is not None:
            reported = dict(zip(self.called.tolist(), answer.reported, strict=True))
            whole.reported = [reported.get(i) for i in range(count)]
        if answer.details is not None:
            details = dict(zip(self.called.tolist(), answer.details, strict=True))
            whole.details = [details.get(i) for i in range(count)]
        return whole
