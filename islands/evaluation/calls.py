"""What the search hands out, and what it takes back."""

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

OBJECTIVE = -1  # in the place of a constraint's index


@dataclass(slots=True, eq=False)
class Call:
    """A request for the values of the objective, or of one constraint, at some rows. Do not write to them."""

    asker: int  # whom the answer is for
    function: int
    rows: np.ndarray
    excused: np.ndarray | bool  # for each row or for all: whether the run goes on if it fails
    is_first: bool = False  # its island has no value yet, so the function's shapes are still in doubt
    deadline: float = math.inf  # the time of day after which no more rows are begun,
    least: int = 0  # except for so many

    def part(self, start: int, stop: int) -> "Call":
        excused = self.excused if isinstance(self.excused, bool) else self.excused[start:stop]
        rows, least = self.rows[start:stop], max(self.least - start, 0)
        return Call(self.asker, self.function, rows, excused, self.is_first, self.deadline, least)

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


@dataclass(slots=True)
class Answer:
    """The raw values for a call, with NaN for failed rows.

    They end early, with the failed row, if `fatal` is set. They also end early if the call's deadline has passed.
    """

    values: np.ndarray  # (n,) of the objective, or (n, m) of a constraint
    failures: Sequence[Failure] = ()
    fatal: Failure | None = None
    reported: np.ndarray | list[np.ndarray | None] | None = None  # each row's constraints, if there were `Outcome`s


Note = Callable[[Call, int, Answer], None]  # takes the answer to some rows of an open call, and the first one's index
Returned = TypeVar("Returned")
Calling = Generator[Call, Answer, Returned]  # a computation that stops for the answer to each of its calls


def function_name(function: int) -> str:
    return "the objective" if function == OBJECTIVE else f"constraint {function}"


def stack(results: list[Any], function: int) -> np.ndarray:
    """Results by row as (n,) for the objective or (n, m) for a constraint, with NaN for None."""
    if function == OBJECTIVE:
        return np.array(results, dtype=float)
    widths = {len(result) for result in results if result is not None}
    if len(widths) > 1:  # a bare NaN or infinity stands for all of the values
        results = [None if each is None or _is_bare(each) else each for each in results]
        widths = {len(result) for result in results if result is not None}
    if len(widths) > 1:
        raise ValueError(f"{function_name(function)} must always return equally many values, not {sorted(widths)}")
    missing = np.full(max(widths, default=1), np.nan)
    return np.array([missing if result is None else result for result in results])


def joined(parts: Sequence[Answer], function: int) -> Answer:
    """The answer to a call, from the answers to its parts in order."""
    rows = [row for part in parts for row in part.values]
    values = stack(rows if function == OBJECTIVE else [None if _is_blank(row) else row for row in rows], function)
    answer = Answer(values, [failure for part in parts for failure in part.failures], parts[-1].fatal)
    if any(part.reported is not None for part in parts):
        answer.reported = [row for part in parts for row in reported_by_row(part)]
    return answer


def _is_bare(row: np.ndarray) -> bool:
    return len(row) == 1 and not np.isfinite(row[0])


def _is_blank(row: np.ndarray) -> bool:
    return bool(row.size and np.isnan(row).all())


def reported_by_row(answer: Answer) -> list[np.ndarray | None]:
    return [None] * len(answer.values) if answer.reported is None else list(answer.reported)
