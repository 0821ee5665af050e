"""Keeps our own arithmetic and the user's apart.

Ours has BLAS on one thread, since more would only slow small products and could change their last bits. It also takes
overflow and underflow as they come. The user's functions get the threads and the `np.seterr` that the user has set.
"""

import contextvars
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from islands.support.threads import blas_libraries

Returned = TypeVar("Returned")


class _Limit:
    """The number of threads belongs to the process, so it stays at one for as long as any search needs that."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._holders: set[int] = set()  # not a count, which an interrupt could leave wrong
        self.usual: list[tuple[Callable[[int], object], int]] = []  # of the libraries with several: setter and count

    def look(self) -> None:
        with self._lock:
            if not self._holders:
                self.usual = [(setter, count) for setter, count in blas_libraries() if count > 1]

    def hold(self, holder: int) -> None:
        with self._lock:
            self._holders.add(holder)
            for set_threads, _ in self.usual:
                set_threads(1)

    def release(self, holder: int) -> None:
        with self._lock:
            self._holders.discard(holder)
            for set_threads, count in () if self._holders else self.usual:
                set_threads(count)


_LIMIT = _Limit()
_USERS: contextvars.ContextVar[contextvars.Context | None] = contextvars.ContextVar("the user's", default=None)


@contextmanager
def own_algebra() -> Iterator[None]:
    if _USERS.get() is not None:
        yield
        return
    context = contextvars.copy_context()  # NumPy keeps its error state there
    token = _USERS.set(context)
    try:
        _LIMIT.look()
        _LIMIT.hold(id(context))
        with np.errstate(all="ignore"):
            yield
    finally:
        _LIMIT.release(id(context))
        _USERS.reset(token)


def as_the_user(function: Callable[..., Returned], *arguments: Any) -> Returned:
    """Leave `own_algebra` for one call."""
    if (context := _USERS.get()) is None:
        return function(*arguments)
    if not _LIMIT.usual:
        return context.run(function, *arguments)
    try:
        _LIMIT.release(id(context))
        return context.run(function, *arguments)
    finally:
        _LIMIT.hold(id(context))
