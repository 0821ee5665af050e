"""The `evaluation` grain: a batch is spread over workers, for costly objectives."""

import math
import time
from collections import deque
from dataclasses import dataclass

import numpy as np

from islands._calls import OBJECTIVE, DirectCaller, Failure, Outcome, function_name, stack
from islands._problem import Problem
from islands.archipelago.settings import Run
from islands.executors.ray_crew import Crew, Done, Lost

_FEWEST_RETRIES_AFTER_A_DEATH = 2  # the machine may be at fault, not the point
_SECONDS_WORTH_A_MESSAGE = 0.05  # one costs a millisecond or two of processor time


class Evaluating:
    """The worker's side."""

    def __init__(self, problem: Problem, retries: int) -> None:
        self._caller = DirectCaller(problem, retries)

    def __call__(self, index: int, rows: np.ndarray, excused: np.ndarray) -> Outcome:
        return self._caller.call(index, rows, excused)


@dataclass(frozen=True)
class _Chunk:
    start: int
    stop: int
    losses: int = 0


class RayCaller:
    def __init__(self, crew: Crew, run: Run, timeout: float | None) -> None:
        self._crew, self._timeout = crew, timeout
        self._retries, self._vectorized = run.solver.retries, run.problem.vectorized
        self._seconds_a_row: dict[int, float] = {}  # of each function, in its latest batch

    def call(self, index: int, rows: np.ndarray, excused: np.ndarray | bool) -> Outcome:
        began, chunks = time.monotonic(), self._chunks(len(rows), self._seconds_a_row.get(index, math.inf))
        outcome = self._spread(chunks, index, rows, np.broadcast_to(excused, len(rows)))
        self._seconds_a_row[index] = (time.monotonic() - began) / -(-len(rows) // len(self._crew))
        return outcome

    def _spread(self, waiting: deque[_Chunk], index: int, rows: np.ndarray, excused: np.ndarray) -> Outcome:
        outcomes = {}
        missing, end = set(range(len(rows))), len(rows)  # rows after a fatal failure do not matter
        while missing and min(missing) < end:
            for slot, _ in self._crew.openings():
                if waiting and waiting[0].start < end:
                    chunk = waiting.popleft()
                    part = slice(chunk.start, chunk.stop)
                    self._crew.send(slot, chunk, index, rows[part], excused[part])
            event = self._crew.wait(self._timeout)
            if isinstance(event, Done):
                chunk, outcome = event.job, event.value
            elif isinstance(event, Lost) and event.jobs:
                chunk, *not_begun = event.jobs
                again = self._retry(chunk, event.timed_out)
                waiting = deque(sorted([*again, *not_begun, *waiting], key=lambda each: each.start))
                if again:
                    continue
                failure = Failure(function_name(index), event.cause, rows[chunk.start : chunk.stop])
                nothing = stack([None], index)
                outcome = Outcome(nothing, [failure]) if excused[chunk.start] else Outcome(nothing, fatal=failure)
            else:
                continue
            outcomes[chunk.start] = outcome
            missing.difference_update(range(chunk.start, chunk.stop))
            end = min(end, chunk.stop) if outcome.fatal else end
        return _joined([outcomes[start] for start in sorted(outcomes) if start < end], index)

    def _chunks(self, n: int, seconds_a_row: float) -> deque[_Chunk]:
        """Rounds of a chunk for each worker. Each has half of what is left, so that workers finish together."""
        chunks: deque[_Chunk] = deque()
        start, workers = 0, len(self._crew)
        while start < n:
            share = -(-(n - start) // workers)
            half = -(-share // 2)
            is_last = self._vectorized or half * seconds_a_row < _SECONDS_WORTH_A_MESSAGE
            size = 1 if self._timeout and not self._vectorized else share if is_last else half
            stop = min(n, start + workers * size)
            chunks += [_Chunk(first, min(stop, first + size)) for first in range(start, stop, size)]
            start = stop
        return chunks

    def _retry(self, chunk: _Chunk, timed_out: bool) -> list[_Chunk]:
        if chunk.stop - chunk.start > 1:  # find out which point it was
            return [_Chunk(i, i + 1) for i in range(chunk.start, chunk.stop)]
        retries = self._retries if timed_out else max(self._retries, _FEWEST_RETRIES_AFTER_A_DEATH)
        return [_Chunk(chunk.start, chunk.stop, chunk.losses + 1)] if chunk.losses < retries else []


def _joined(outcomes: list[Outcome], index: int) -> Outcome:
    rows = [row for outcome in outcomes for row in outcome.values]
    values = stack(rows if index == OBJECTIVE else [None if np.isnan(row).all() else row for row in rows], index)
    return Outcome(values, [failure for outcome in outcomes for failure in outcome.failures], outcomes[-1].fatal)
