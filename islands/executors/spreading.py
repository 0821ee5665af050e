"""Spreads the rows of each call over a pool's workers, for costly objectives."""

import math
import time
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from islands.evaluation.calls import Answer, Call, Failure, Note, stack
from islands.executors.pool import Loss, Pool
from islands.support.algebra import as_the_user

_FEWEST_RETRIES_AFTER_A_DEATH = 2  # the machine may be at fault, not the point
_SECONDS_WORTH_A_MESSAGE = 0.05  # one costs a millisecond or two of processor time
_MOST_SECONDS_A_PART = 0.2  # of several rows, whose values are all lost with their worker
_MOST_UNTIMED_PARTS = 2_000  # of a function's first call


def tries_again(retries: int, part: Call, loss: Loss) -> bool:
    """Whether a lost part is sent again. One of several rows is split instead, to find out which point it was."""
    allowed = retries if loss.timed_out else max(retries, _FEWEST_RETRIES_AFTER_A_DEATH)
    return len(part.rows) == 1 and loss.times <= allowed


@dataclass(frozen=True)
class Cutting:
    """How a call is cut into parts."""

    workers: int
    vectorized: bool
    row_by_row: bool  # for functions that take one point a call

    def edges(self, n: int, seconds_a_row: float) -> list[int]:
        """Where the parts begin. Each round has one for each worker and half the rows left, so all end together."""
        if self.row_by_row and not self.vectorized:
            return list(range(n + 1))
        edges: list[int] = []
        start = 0
        while start < n:
            share = math.ceil((n - start) / self.workers)
            half = math.ceil(share / 2)
            if self.vectorized or half * seconds_a_row < _SECONDS_WORTH_A_MESSAGE:
                size = share
            else:
                size = max(min(half, _most_rows(n, seconds_a_row)), 1)
            stop = min(n, start + self.workers * size)
            edges += range(start, stop, size)
            start = stop
        return [*edges, n]


def _most_rows(n: int, seconds_a_row: float) -> int:
    """The rows that one part of a costly call of n rows may have."""
    return n // _MOST_UNTIMED_PARTS if seconds_a_row == math.inf else int(_MOST_SECONDS_A_PART / seconds_a_row)


@dataclass(eq=False)
class _OpenCall:
    """A call whose parts are out. Their answers are kept by the search."""

    call: Call
    began: float = field(default_factory=time.monotonic)
    out: set[int] = field(default_factory=set)  # the first row of each part
    first_fatal: float = math.inf  # the first row of the first part that had a fatal failure

    @property
    def is_complete(self) -> bool:
        """Whether all parts that matter are back. Those after a fatal failure do not."""
        return all(start > self.first_fatal for start in self.out)


class Spreading:
    """A pool of whole calls, on top of a pool that answers their parts. Several islands' calls can be out at once.

    Each part's answer goes to `note` as it comes back, so the answer that is collected for a call has no rows.
    """

    def __init__(self, pool: Pool, cutting: Cutting) -> None:
        self._pool = pool
        self._cutting = cutting
        self.note: Note = lambda call, start, answer: None
        self._open: set[_OpenCall] = set()
        self._parts: dict[Call, tuple[_OpenCall, int]] = {}  # with each one's first row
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
        open_call = _OpenCall(call)
        self._open.add(open_call)
        self._send(open_call, self._cutting.edges(len(call.rows), self._seconds_a_row.get(call.function, math.inf)))

    def collect(self) -> tuple[Call, Answer]:
        while True:
            part, answer = as_the_user(self._pool.collect)  # its threads and forks run the user's functions
            open_call, start = self._parts.pop(part)
            call = open_call.call
            if open_call not in self._open:
                continue
            if isinstance(answer, Loss) and len(part.rows) > 1:
                self._send(open_call, list(range(start, start + len(part.rows) + 1)))
                continue
            if isinstance(answer, Loss):
                answer = _failed(part, answer)
            self.note(call, start, answer)
            open_call.out.remove(start)
            if answer.fatal:
                open_call.first_fatal = min(open_call.first_fatal, start)
            if open_call.is_complete:
                self._open.remove(open_call)
                rows_a_worker = math.ceil(len(call.rows) / self._cutting.workers)
                self._seconds_a_row[call.function] = (time.monotonic() - open_call.began) / rows_a_worker
                return call, Answer(np.empty(0))

    def _send(self, open_call: _OpenCall, edges: list[int]) -> None:
        for start, stop in pairwise(edges):
            part = open_call.call.part(start, stop)
            self._parts[part] = open_call, start
            open_call.out.add(start)
            self._pool.submit(part)


def _failed(part: Call, loss: Loss) -> Answer:
    failure = Failure(part.function, loss.cause, part.rows)
    nothing = stack([None], part.function)
    return Answer(nothing, [failure]) if part.excuses(0) else Answer(nothing, fatal=failure)
