"""Pools on what the user brings: a `concurrent.futures` executor, or a map. Both are left as they were found."""

import functools
import math
import pickle
import queue
import uuid
from collections import deque
from collections.abc import Callable, Iterable
from typing import Any, Self

from islands.executors.pool import Role, WorkerError
from islands.support.threads import one_blas_thread

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


def can_be_borrowed(given: Any) -> bool:
    if isinstance(given, type):  # an executor's class is a mistake, but Python's own map is a class too
        return given is map
    return hasattr(given, "submit") or hasattr(given, "map") or callable(given)


def size_of(given: Any) -> int:
    """The workers of one of Python's own pools, which have no public way to tell; or 0."""
    size = getattr(given, "_max_workers", getattr(given, "_processes", 0))
    return size if isinstance(size, int) else 0


def borrow(given: Any, role: Role, most_at_once: int | None) -> "FuturesPool | MapPool":
    if hasattr(given, "submit"):
        return FuturesPool(given, _Portable(role), most_at_once or math.inf)
    return MapPool(getattr(given, "map", given), _Portable(role), most_at_once or math.inf)


class _Queueing:
    """What both pools share: jobs wait here until it is their turn."""

    def __init__(self, role: "_Portable", most_at_once: float) -> None:
        self._role, self._most_at_once = role, most_at_once
        self._waiting: deque[Any] = deque()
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
        self._waiting.append(job)
        self._uncollected += 1

    def _failure(self, error: Exception) -> Exception:
        """The role turns the faults of the user's functions into data, so this is the executor's own."""
        return self._role.refusal or WorkerError(f"the executor could not do its work: {type(error).__name__}: {error}")


class FuturesPool(_Queueing):
    """Each job is one future of the user's executor."""

    def __init__(self, executor: Any, role: "_Portable", most_at_once: float) -> None:
        super().__init__(role, most_at_once)
        self._executor = executor
        self._running: dict[Any, Any] = {}  # each future's job
        self._ended: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def __exit__(self, *exception: object) -> None:
        for future in self._running:
            future.cancel()

    def collect(self) -> tuple[Any, Any]:
        try:
            while self._waiting and len(self._running) < self._most_at_once:
                job = self._waiting.popleft()
                future = self._executor.submit(self._role, job)
                self._running[future] = job
                future.add_done_callback(self._ended.put)
            future = self._ended.get()
            self._uncollected -= 1
            return self._running.pop(future), future.result()
        except Exception as error:
            raise self._failure(error) from error


class MapPool(_Queueing):
    """The jobs that wait go through the user's map together."""

    def __init__(self, map_: Map, role: "_Portable", most_at_once: float) -> None:
        super().__init__(role, most_at_once)
        self._map = map_
        self._answered: deque[tuple[Any, Any]] = deque()

    def collect(self) -> tuple[Any, Any]:
        if not self._answered:
            jobs = [self._waiting.popleft() for _ in range(int(min(len(self._waiting), self._most_at_once)))]
            try:  # with numbers, because some maps return their results as they come
                answers = dict(self._map(functools.partial(_numbered, self._role), list(enumerate(jobs))))
            except Exception as error:
                raise self._failure(error) from error
            if len(answers) != len(jobs):
                raise WorkerError(f"the map returned {len(answers)} results for {len(jobs)} items")
            self._answered += [(job, answers[i]) for i, job in enumerate(jobs)]
        self._uncollected -= 1
        return self._answered.popleft()


def _numbered(role: Role, item: tuple[int, Any]) -> tuple[int, Any]:
    return item[0], role(item[1])


class _Portable:
    """A role that can go to another process even if it holds a lambda. Threads share it as it is."""

    def __init__(self, role: Role) -> None:
        self._role = role
        self._pickled: bytes | None = None
        self._run = uuid.uuid4().int
        self.refusal: ValueError | None = None  # kept, because executors wrap or rebuild what pickling raises

    def __call__(self, job: Any) -> Any:
        return self._role(job)

    def __reduce__(self) -> tuple[Any, ...]:
        self._pickled = self._pickled or self._pickle()
        return functools.partial, (_play, self._pickled, self._run)

    def _pickle(self) -> bytes:
        import cloudpickle

        # By name where possible, so that the function sees the globals that the executor's initializer set.
        for module in (pickle, cloudpickle):
            try:
                return module.dumps(self._role)
            except Exception as error:
                cause = error
        self.refusal = ValueError(
            f"the objective, its args or a constraint cannot be sent to the executor's processes: {cause}. Create such "
            "things as locks and connections inside the function, or use threads"
        )
        raise self.refusal


@functools.lru_cache(maxsize=1)
def _unpickled(pickled: bytes, run: int) -> Role:
    """Once for each worker and run, so that an objective keeps what it has set up."""
    return pickle.loads(pickled)


def _play(pickled: bytes, run: int, job: Any) -> Any:
    """Unpickles as part of the job: a worker that fails to read a task dies, and some pools then wait for ever."""
    role = _unpickled(pickled, run)
    with one_blas_thread():  # as everywhere else, so that the bits are the same
        return role(job)
