"""The BLAS and OpenMP threads that a worker has for the user's function."""

import functools
import os
import sys
from contextlib import AbstractContextManager
from typing import Any

from threadpoolctl import ThreadpoolController

THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def share(cpus: float) -> int:
    """The number of threads for a worker: one for each of its processors, or fewer if the environment says so."""
    stated = [int(text) for name in THREAD_COUNTS if (text := os.environ.get(name, "")).isdecimal() and int(text)]
    return max(min([int(cpus), *stated]), 1)


def use_threads(count: int) -> None:
    """Set the number of threads, also for libraries that are loaded later and for programs that a call starts."""
    os.environ.update(dict.fromkeys(THREAD_COUNTS, str(count)))
    _libraries(len(sys.modules)).limit(limits=count)


def at_most(count: int) -> AbstractContextManager[Any]:
    """A block in which no library has more threads than this. It suits a process that is only borrowed."""
    libraries = _libraries(len(sys.modules))
    return libraries.limit(limits={each.prefix: min(each.num_threads, count) for each in libraries.lib_controllers})


@functools.lru_cache(maxsize=1)
def _libraries(modules_loaded: int) -> ThreadpoolController:
    """The controller of the loaded libraries. Finding them takes milliseconds, and only an import can add one."""
    return ThreadpoolController()
