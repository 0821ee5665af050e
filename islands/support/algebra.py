"""Separate BLAS threads and floating-point error handling for our own arithmetic and for the user's functions.

Ours has BLAS on one thread, since more would only slow small products and could change their last bits. It also takes
overflow and underflow as they come. The user's functions get the threads and the `np.seterr` that the user has set.
"""

import contextvars
import functools
import os
import platform
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import llvmlite.binding
import numpy as np

from islands.support.threads import blas_libraries

Returned = TypeVar("Returned")

_SETTINGS = ("OPENBLAS_CORETYPE", "NPY_DISABLE_CPU", "NPY_ENABLE_CPU", "NUMBA_CPU")  # that choose among instructions


class _ThreadLimit:
    """The limit of BLAS to one thread. It belongs to the whole process, so it holds while any search needs it."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._holders: set[int] = set()  # not a count, which an interrupt could leave wrong
        # The setter and the usual count of each library that has several threads.
        self.usual: list[tuple[Callable[[int], object], int]] = []

    def note_usual_threads(self) -> None:
        with self._lock:
            if not self._holders:
                self.usual = [(setter, count) for setter, count in blas_libraries() if count > 1]

    def take_in_new_libraries(self) -> None:
        with self._lock:
            if self._holders:  # so the libraries that are known have one thread
                new = [(setter, count) for setter, count in blas_libraries() if count > 1]
                self.usual = self.usual + new
                for set_threads, _ in new:
                    set_threads(1)

    def hold(self, holder: int) -> None:
        with self._lock:
            self._holders.add(holder)
            for set_threads, _ in self.usual:
                set_threads(1)

    def release(self, holder: int) -> None:
        with self._lock:
            self._holders.discard(holder)
            if not self._holders:
                for set_threads, count in self.usual:
                    set_threads(count)


_LIMIT = _ThreadLimit()
_USER_CONTEXT: contextvars.ContextVar[contextvars.Context | None] = contextvars.ContextVar("user", default=None)


@contextmanager
def own_algebra() -> Iterator[None]:
    """A block in which BLAS has one thread, and NumPy ignores floating-point errors."""
    if _USER_CONTEXT.get() is not None:
        yield
        return
    context = contextvars.copy_context()  # NumPy keeps its error state there
    token = _USER_CONTEXT.set(context)
    try:
        _LIMIT.note_usual_threads()
        _LIMIT.hold(id(context))
        with np.errstate(all="ignore"):
            yield
    finally:
        _LIMIT.release(id(context))
        _USER_CONTEXT.reset(token)


@functools.cache
def arithmetic() -> tuple[object, ...]:
    """All that is known to decide the last bits of our results: the processor, the libraries and their settings."""
    settings = sorted(each for each in os.environ.items() if each[0].startswith(_SETTINGS))
    processor = [platform.machine(), llvmlite.binding.get_host_cpu_name()]
    with suppress(RuntimeError):  # on some systems, LLVM cannot list them
        processor.append(llvmlite.binding.get_host_cpu_features().flatten())
    return *processor, platform.libc_ver(), np.__version__, llvmlite.__version__, settings


def limit_new_libraries() -> None:
    """Extend `own_algebra` to any BLAS that an import has loaded within it. SciPy brings its own."""
    _LIMIT.take_in_new_libraries()


def as_the_user(function: Callable[..., Returned], *arguments: Any) -> Returned:
    """Call a function outside `own_algebra`, with the user's own threads and error handling."""
    if (context := _USER_CONTEXT.get()) is None:
        return function(*arguments)
    if not _LIMIT.usual:
        return context.run(function, *arguments)
    try:
        _LIMIT.release(id(context))
        return context.run(function, *arguments)
    finally:
        _LIMIT.hold(id(context))
