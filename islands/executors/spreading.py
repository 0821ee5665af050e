"""Spreads the rows of each call over a pool's workers, for costly objectives."""

import math
import time
from dataclasses import dataclass, field
from itertools import pairwise

from islands.evaluation.calls import Answer, Call, Failure, Note, joined, stack
from islands.executors.pool import Loss, Pool
from islands.support.algebra import as_the_user

_FEWEST_RETRIES_AFTER_A_DEATH = 2  # the machine may be at fault, not the point
_SECONDS_WORTH_A_MESSAGE = 0.05  # one costs a millisecond or two of processor time


def tries_again(retries: int, part: Call, loss: Loss) -> bool:
    """A part of several rows is split instead, to find out which point it was."""
    allowed = retries if loss.timed_out else max(retries, _FEWEST_RETRIES_AFTER_A_DEATH)
    return len(part.rows) == 1 and loss.times <= allowed


@dataclass(frozen=True)
class Cutting:
    """How a call is cut into parts."""

    workers: int
    vectorized: bool
    row_by_row: bool  # for functions that take one point a call

    def edges(self, n: int, seconds_a_row: float) -> list[int]:
        """Rounds of a part for each worker. Each has half of what is left, so that workers finish together."""
        if self.row_by_row and not self.vectorized:
            return list(range(n + 1))
        edges: list[int] = []
        start = 0
        while start < n:
            share = -(-(n - start) // self.workers)
            half = -(-share // 2)
            size = share if self.vectorized or half * seconds_a_row < _SECONDS_WORTH_A_MESSAGE else half
            stop = min(n, start + self.workers * size)
            edges += range(start, stop, size)
            start = stop
        return [*edges, n]


@dataclass(eq=False)
class _Gathering:
    """A call whose parts are out."""

    call: Call
    began: float = field(default_factory=time.monotonic)
    answers: dict[int, tuple[int, Answer]] = field(default_factory=dict)  # by first row, with the row after the last
    in_order: list[Answer] = field(default_factory=list)
    reached: int = 0  # the rows before this one are back
    has_gap: bool = False  # the deadline has cut a part short, and `in_order` ends there

    def completed_by(self, start: int, stop: int, answer: Answer) -> bool:
        """Take a part's answer. The rows after a fatal failure do not matter."""
        self.answers[start] = stop, answer
        while self.reached in self.answers:
            first = self.reached
            self.reached, next_in_order = self.answers.pop(first)
            if self.has_gap:
                continue
            self.in_order.append(next_in_order)
            self.has_gap = len(next_in_order.values) < self.reached - first
            if next_in_order.fatal:
                return True
        return self.reached == len(self.call.rows)


class Spreading:
    """A pool of whole calls, on top of a pool that answers their parts. Several islands' calls can be out at once."""

    def __init__(self, pool: Pool, cutting: Cutting) -> None:
        self._pool, self._cutting = pool, cutting
        self.note: Note = lambda call, start, answer: None  # gets each part as it comes back
        self._open: set[_Gathering] = set()
        self._parts: dict[Call, tuple[_Gathering, int]] = {}  # with each one's first row
        self._seconds_a_row: dict[int, float] = {}  # of each function, in its latest call

    @property
    def has_room(self) -> bool:
        return not self._open or self._pool.has_room

    @property
    def is_idle(self) -> bool:
        return not self._open

    @property
    def at_work(self) -> tuple[int, int]:
        return self._pool.at_work

    def submit(self, call: Call) -> None:
        self._open.add(gathering := _Gathering(call))
        self._send(gathering, self._cutting.edges(len(call.rows), self._seconds_a_row.get(call.function, math.inf)))

    def collect(self) -> tuple[Call, Answer]:
        while True:
            part, answer = as_the_user(self._pool.collect)  # its threads and forks run the user's functions
            gathering, start = self._parts.pop(part)
            call, stop = gathering.call, start + len(part.rows)
            if gathering not in self._open:
                continue
            if isinstance(answer, Loss) and stop - start > 1:
                self._send(gathering, list(range(start, stop + 1)))
                continue
            answer = _failed(part, answer) if isinstance(answer, Loss) else answer
            self.note(call, start, answer)
            if gathering.completed_by(start, stop, answer):
                self._open.remove(gathering)
                rows_a_worker = -(-len(call.rows) // self._cutting.workers)
                self._seconds_a_row[call.function] = (time.monotonic() - gathering.began) / rows_a_worker
                return call, joined(gathering.in_order, call.function)

    def _send(self, gathering: _Gathering, edges: list[int]) -> None:
        for start, stop in pairwise(edges):
            self._parts[part := gathering.call.part(start, stop)] = gathering, start
            self._pool.submit(part)


def _failed(part: Call, loss: Loss) -> Answer:
    failure, nothing = Failure(part.function, loss.cause, part.rows), stack([None], part.function)
    return Answer(nothing, [failure]) if part.excuses(0) else Answer(nothing, fatal=failure)
