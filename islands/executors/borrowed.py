"""Pools on what the user brings: a `concurrent.futures` executor, or a map. Both are left as they were found.

Each point is a task, and a vectorised batch is cut into one for each CPU, or for each of `workers`. What the pool's
`initializer` sets is left alone, as is a global that the caller has as None or empty.
"""

import math
import queue
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, Self

from islands.executors.capture.variables import CaptureError
from islands.executors.pool import WorkerError, WorkerFunction
from islands.executors.portable import PortableFunction, Returned, Task, perform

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


class _BorrowedPool(ABC):
    """The base of both pools: a queue in which jobs wait for their turn."""

    def __init__(self, function: PortableFunction, most_at_once: float) -> None:
        self._function = function
        self._most_at_once = most_at_once
        self._waiting: deque[Task] = deque()
        self._uncollected = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._waiting.clear()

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
        self._waiting.append(Task(self._function, job))
        self._uncollected += 1

    def collect(self) -> tuple[Any, Any]:
        try:
            task, answer = self._next_answer()
            while isinstance(answer, Returned):
                self._waiting.appendleft(self._function.again(task, answer))
                task, answer = self._next_answer()
        except WorkerError:
            raise
        except Exception as error:
            raise self._failure(error) from error
        self._uncollected -= 1
        return task.job, self._function.unwrap(answer)

    @abstractmethod
    def _next_answer(self) -> tuple[Task, Any]:
        """Send what waits, and return a task that has ended with its answer."""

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
        self._running: dict[Any, Task] = {}  # by future
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def __exit__(self, *exception: object) -> None:
        for future in self._running:
            future.cancel()
        super().__exit__(*exception)

    def _next_answer(self) -> tuple[Task, Any]:
        while self._waiting and len(self._running) < self._most_at_once:
            task = self._waiting.popleft()
            future = self._executor.submit(perform, task)
            self._running[future] = task
            future.add_done_callback(self._ended.put)
        future = self._next_ended()
        return self._running.pop(future), future.result()[1]

    def _next_ended(self) -> Any:
        while True:
            with suppress(queue.Empty):
                return self._ended.get(timeout=1)  # on Windows, Ctrl-C does not end a longer wait


class MapPool(_BorrowedPool):
    """A pool that sends all its waiting jobs through the user's map together."""

    def __init__(self, map_: Map, function: PortableFunction, most_at_once: float) -> None:
        super().__init__(function, most_at_once)
        self._map = map_
        self._answered: deque[tuple[Task, Any]] = deque()

    def _next_answer(self) -> tuple[Task, Any]:
        if not self._answered:
            tasks = [self._waiting.popleft() for _ in range(int(min(len(self._waiting), self._most_at_once)))]
            results = list(self._map(perform, tasks))
            # Some maps return their results as they come, and Dask's returns futures.
            answers = dict(each.result() if hasattr(each, "result") else each for each in results)
            if len(answers) != len(tasks):
                raise WorkerError(f"the map returned {len(answers)} results for {len(tasks)} items")
            self._answered += [(task, answers[task.ticket]) for task in tasks]
        return self._answered.popleft()
