"""Pools on what the user brings: a `concurrent.futures` executor, or a map. Both are left as they were found."""

import functools
import math
import queue
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, Self

from islands.executors.capture.variables import CaptureError
from islands.executors.pool import WorkerError, WorkerFunction
from islands.executors.portable import PortableFunction

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


def can_be_borrowed(given: Any) -> bool:
    """Whether this is an executor, a pool with a `map`, or a map function."""
    if isinstance(given, type):  # an executor's class is a mistake, but Python's own map is a class too
        return given is map
    return hasattr(given, "submit") or hasattr(given, "map") or callable(given)


def size_of(given: Any) -> int:
    """The number of workers in one of Python's own pools, or else 0. They have no public way to tell it."""
    pool = getattr(given, "__self__", given)  # of `pool.map`
    size = getattr(pool, "_max_workers", getattr(pool, "_processes", 0))
    return size if isinstance(size, int) else 0


def borrow(given: Any, function: WorkerFunction, most_at_once: int | None) -> "FuturesPool | MapPool":
    """A pool that runs the function on the user's executor or map."""
    pool = getattr(given, "__self__", given)
    setup = getattr(pool, "_initializer", None), getattr(pool, "_initargs", ())
    portable = PortableFunction(function, setup, size_of(given) or most_at_once)
    if hasattr(given, "submit"):
        return FuturesPool(given, portable, most_at_once or math.inf)
    return MapPool(getattr(given, "map", given), portable, most_at_once or math.inf)


class _BorrowedPool:
    """The base of both pools: a queue in which jobs wait for their turn."""

    def __init__(self, function: PortableFunction, most_at_once: float) -> None:
        self._function = function
        self._most_at_once = most_at_once
        self._waiting: deque[Any] = deque()
        self._uncollected = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._waiting.clear()
        self._function.close()

    @property
    def has_room(self) -> bool:
        return self._uncollected < self._most_at_once

    @property
    def is_idle(self) -> bool:
        return not self._uncollected

    @property
    def at_work(self) -> tuple[int, int]:
        size = 0 if self._most_at_once == math.inf else int(self._most_at_once)
        return min(self._uncollected, size), size

    def submit(self, job: Any) -> None:
        self._waiting.append(job)
        self._uncollected += 1

    def _failure(self, error: Exception) -> Exception:
        """The error to raise for a failure of the executor. Faults of the user's functions arrive as answers."""
        if isinstance(error, CaptureError):
            return WorkerError(str(error))
        return self._function.refusal or WorkerError(
            f"the executor could not do its work: {type(error).__name__}: {error}"
        )


class FuturesPool(_BorrowedPool):
    """A pool in which each job is one future of the user's executor."""

    def __init__(self, executor: Any, function: PortableFunction, most_at_once: float) -> None:
        super().__init__(function, most_at_once)
        self._executor = executor
        self._running: dict[Any, Any] = {}  # each future's job
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def __exit__(self, *exception: object) -> None:
        for future in self._running:
            future.cancel()
        super().__exit__(*exception)

    def collect(self) -> tuple[Any, Any]:
        try:
            while self._waiting and len(self._running) < self._most_at_once:
                job = self._waiting.popleft()
                future = self._executor.submit(self._function, job)
                self._running[future] = job
                future.add_done_callback(self._ended.put)
            future = self._ended.get()
            self._uncollected -= 1
            job = self._running.pop(future)
            answer = future.result()
        except Exception as error:
            raise self._failure(error) from error
        return job, self._function.unwrap(answer)


class MapPool(_BorrowedPool):
    """A pool that sends all its waiting jobs through the user's map together."""

    def __init__(self, map_: Map, function: PortableFunction, most_at_once: float) -> None:
        super().__init__(function, most_at_once)
        self._map = map_
        self._answered: deque[tuple[Any, Any]] = deque()

    def collect(self) -> tuple[Any, Any]:
        if not self._answered:
            jobs = [self._waiting.popleft() for _ in range(int(min(len(self._waiting), self._most_at_once)))]
            try:  # with numbers, because some maps return their results as they come
                answers = dict(self._map(functools.partial(_numbered, self._function), list(enumerate(jobs))))
            except Exception as error:
                raise self._failure(error) from error
            if len(answers) != len(jobs):
                raise WorkerError(f"the map returned {len(answers)} results for {len(jobs)} items")
            self._answered += [(job, self._function.unwrap(answers[i])) for i, job in enumerate(jobs)]
        self._uncollected -= 1
        return self._answered.popleft()


def _numbered(function: WorkerFunction, item: tuple[int, Any]) -> tuple[int, Any]:
    number, job = item
    return number, function(job)
