"""The `evaluation` grain: a batch is spread over workers, for costly objectives."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from islands._calls import OBJECTIVE, DirectCaller, Failure, Outcome, function_name, stack
from islands._problem import Problem
from islands.archipelago.settings import Run
from islands.executors.ray_crew import Crew, Done, Lost

_FEWEST_RETRIES_AFTER_A_DEATH = 2  # the machine may be at fault, not the point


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

    def call(self, index: int, rows: np.ndarray, excused: np.ndarray | bool) -> Outcome:
        excused = np.broadcast_to(excused, len(rows))
        waiting, outcomes = self._chunks(len(rows)), {}
        missing, end = set(range(len(rows))), len(rows)  # rows after a fatal failure do not matter
        while missing and min(missing) < end:
            for depth in (1, 2):  # a second chunk in line hides the round trip
                for slot in self._crew.available(depth):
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

    def _chunks(self, n: int) -> deque[_Chunk]:
        """Large chunks first and small ones last, so that workers finish together with few messages."""
        chunks: deque[_Chunk] = deque()
        start, workers = 0, len(self._crew)
        while start < n:
            size = -(-n // workers) if self._vectorized else 1 if self._timeout else -(-(n - start) // (2 * workers))
            chunks.append(_Chunk(start, min(n, start + size)))
            start += size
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
