"""The answers that an open batch has had so far. With them, a batch can be left half done and taken up again."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from islands.evaluation.calls import OBJECTIVE, Answer, Call, Failure, reported_by_row, stack
from islands.support.declared import stores

# As plain data: the value or a constraint's values, the constraints of an `Outcome`, and the cause of a failure.
Row = tuple[float | list[float], list[float] | None, str | None]


def rows_of(answer: Answer, points: np.ndarray) -> Iterator[Row]:
    """One for each of these points that has its answer. A fatal failure is none."""
    failures, values = list(answer.failures), answer.values.tolist()
    usable = values[: len(values) - len(answer.fatal.rows)] if answer.fatal else values
    for value, reported, point in zip(usable, reported_by_row(answer), points, strict=False):
        has_failed = failures and np.isnan(value).all() and np.array_equal(failures[0].rows[0], point)
        yield value, None if reported is None else reported.tolist(), failures.pop(0).cause if has_failed else None


def answer_from(rows: Sequence[Row], points: np.ndarray, function: int) -> Answer:
    values = [None if cause is not None else value for value, _, cause in rows]
    failures = [Failure(function, row[2], points[i : i + 1]) for i, row in enumerate(rows) if row[2] is not None]
    answer = Answer(stack(values, function), failures)
    if function == OBJECTIVE and any(reported is not None for _, reported, _ in rows):
        answer.reported = [None if reported is None else np.array(reported) for _, reported, _ in rows]
    return answer


@stores("rows earlier", tag="answered")
@dataclass
class Answered:
    """Of one island's open batch."""

    rows: dict[int, Row] = field(default_factory=dict)  # of the open call
    earlier: list[tuple[np.ndarray, list[str]]] = field(default_factory=list)  # constraints' values, and failures

    def __post_init__(self) -> None:
        self._asked: list[int] | None = None  # the rows that were handed out, unless that was all of them

    def rest_of(self, call: Call) -> Call:
        if not self.rows:
            return call
        self._asked = asked = [i for i in range(len(call.rows)) if i not in self.rows]
        excused = call.excused if isinstance(call.excused, bool) else call.excused[asked]
        return replace(call, rows=call.rows[asked], excused=excused)

    def enter(self, call: Call, start: int, answer: Answer) -> Sequence[int]:
        """Take the answer to the rows that were handed out, from `start` on. Returns their places in `call`."""
        places = (range(len(call.rows)) if self._asked is None else self._asked)[start : start + len(answer.values)]
        self.rows.update(zip(places, rows_of(answer, call.rows[list(places)]), strict=False))
        return places

    def so_far(self, call: Call, before: float = np.inf) -> tuple[list[int], Answer]:
        """The rows that have an answer, in order, and that answer."""
        places = sorted(i for i in self.rows if i < before)
        return places, answer_from([self.rows[i] for i in places], call.rows[places], call.function)

    def forget_rows(self) -> None:
        self.rows, self._asked = {}, None
