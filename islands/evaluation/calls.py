"""The calls that the search hands out, and the answers that it takes back."""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

OBJECTIVE = -1  # in the place of a constraint's index

# What else an `Outcome` holds, as JSON: its constraints' "names", its "info" and its "residuals".
Details = dict[str, Any]


@dataclass(slots=True, eq=False)
class Call:
    """A request for the values of the objective, or of one constraint, at some rows. Do not write to them."""

    island: int  # that the answer is for
    function: int
    rows: np.ndarray
    excused: np.ndarray | bool  # for each row or for all: whether the run goes on if it fails
    is_first: bool = False  # its algorithm has no value yet, so the function's shapes are still in doubt
    deadline: float = math.inf  # the time of day after which no more rows are begun
    least_rows: int = 0  # that are evaluated in spite of the deadline

    def part(self, start: int, stop: int) -> "Call":
        excused = self.excused if isinstance(self.excused, bool) else self.excused[start:stop]
        least_rows = max(self.least_rows - start, 0)
        return Call(
            self.island, self.function, self.rows[start:stop], excused, self.is_first, self.deadline, least_rows
        )

    def only(self, indices: list[int]) -> "Call":
        excused = self.excused if isinstance(self.excused, bool) else self.excused[indices]
        return replace(self, rows=self.rows[indices], excused=excused)

    def excuses(self, row: int) -> bool:
        return self.excused if isinstance(self.excused, bool) else bool(self.excused[row])


@dataclass(frozen=True)
class Failure:
    """A call that gave no usable value. `rows` holds its one row, or the batch of a vectorised call."""

    function: int
    cause: str
    rows: np.ndarray
    traceback: str = ""
    exception: BaseException | None = None
    is_mistake: bool = False  # the function is written wrongly, so no policy excuses it

    def __reduce__(self) -> tuple[Any, ...]:
        # Users' exceptions often do not survive pickling, so only the text leaves the process.
        return Failure, (self.function, self.cause, self.rows, self.traceback)

    def __str__(self) -> str:
        return f"{function_name(self.function)} {self.cause}"


class Reading(NamedTuple):
    """One evaluation of the objective that gave more than a number."""

    value: float
    reported: np.ndarray | None  # the constraints of an `Outcome`. Several objectives stand before them.
    details: Details | None = None


@dataclass(slots=True)
class Answer:
    """The raw values for a call, with NaN for failed rows.

    They end early, with the failed row, if `fatal` is set. They also end early if the call's deadline has passed.
    """

    values: np.ndarray  # (n,) of the objective, or (n, m) of a constraint
    failures: Sequence[Failure] = ()
    fatal: Failure | None = None
    reported: np.ndarray | list[np.ndarray | None] | None = None  # for each row, as in a `Reading`
    details: list[Details | None] | None = None

    @property
    def is_bare(self) -> bool:
        """Whether the function returned only numbers."""
        return self.reported is None and self.details is None

    def reported_by_row(self) -> list[np.ndarray | None]:
        return [None] * len(self.values) if self.reported is None else list(self.reported)

    def details_by_row(self) -> list[Details | None]:
        return [None] * len(self.values) if self.details is None else self.details

    def causes_by_row(self, rows: np.ndarray) -> dict[int, str]:
        """Why each failed row failed, by its index. A fatal failure is not among them."""
        causes: dict[int, str] = {}
        if not self.failures:
            return causes
        has_no_value = np.isnan(self.values.reshape(len(self.values), -1)).all(axis=1)
        for i in np.flatnonzero(has_no_value).tolist():
            if len(causes) < len(self.failures) and np.array_equal(self.failures[len(causes)].rows[0], rows[i]):
                causes[i] = self.failures[len(causes)].cause
        return causes


Note = Callable[[Call, int, Answer], None]  # takes the answer to some rows of an open call, and the first one's index
Returned = TypeVar("Returned")
Calling = Generator[Call, Answer, Returned]  # a computation that stops for the answer to each of its calls


def function_name(function: int) -> str:
    return "the objective" if function == OBJECTIVE else f"constraint {function}"


def stack(results: list[Any], function: int) -> np.ndarray:
    """Results by row as (n,) for the objective or (n, m) for a constraint, with NaN for None."""
    if function == OBJECTIVE:
        return np.array(results, dtype=float)
    lengths = {len(result) for result in results if result is not None}
    if len(lengths) > 1:  # a bare NaN or infinity stands for all of the values
        results = [None if each is None or _is_one_nonfinite(each) else each for each in results]
        lengths = {len(result) for result in results if result is not None}
    if len(lengths) > 1:
        raise ValueError(f"{function_name(function)} must always return equally many values, not {sorted(lengths)}")
    missing = np.full(max(lengths, default=1), np.nan)
    return np.array([missing if result is None else result for result in results])


def answer_of(results: list[Any], function: int, failures: Sequence[Failure], fatal: Failure | None = None) -> Answer:
    """The answer from each row's result, which is a number, a constraint's array, a `Reading` or None."""
    if function != OBJECTIVE or Reading not in map(type, results):
        return Answer(stack(results, function), failures, fatal)
    readings = [each if isinstance(each, Reading) else Reading(each, None) for each in results]
    values, reported, details = zip(*readings, strict=True)
    return Answer(stack(list(values), function), failures, fatal, _unless_empty(reported), _unless_empty(details))


def joined(parts: Sequence[Answer], function: int) -> Answer:
    """The answer to a call, from the answers to its parts in order."""
    rows = [row for part in parts for row in part.values]
    if function != OBJECTIVE:
        rows = [None if _is_all_nan(row) else row for row in rows]
    failures = [failure for part in parts for failure in part.failures]
    answer = Answer(stack(rows, function), failures, parts[-1].fatal)
    if any(part.reported is not None for part in parts):
        answer.reported = [row for part in parts for row in part.reported_by_row()]
    if any(part.details is not None for part in parts):
        answer.details = [row for part in parts for row in part.details_by_row()]
    return answer


def _unless_empty(entries: Sequence[Any]) -> list[Any] | None:
    return None if all(each is None for each in entries) else list(entries)


def _is_one_nonfinite(row: np.ndarray) -> bool:
    return len(row) == 1 and not np.isfinite(row[0])


def _is_all_nan(row: np.ndarray) -> bool:
    return bool(row.size and np.isnan(row).all())
