"""The BLAS and OpenMP threads that a worker has for the user's function."""

import os

from threadpoolctl import threadpool_limits

THREAD_COUNTS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def share(cpus: float) -> int:
    """One for each of a worker's processors, or fewer if the caller's environment says so."""
    stated = [int(text) for name in THREAD_COUNTS if (text := os.environ.get(name, "")).isdecimal() and int(text)]
    return max(min([int(cpus), *stated]), 1)


def use_threads(count: int) -> None:
    """From now on, also in libraries that are loaded later, and in the programs that a call starts."""
    os.environ.update(dict.fromkeys(THREAD_COUNTS, str(count)))
    threadpool_limits(count)
