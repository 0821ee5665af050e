"""Control of BLAS's threads. More than one would only slow small products, and could change their last bits."""

import functools
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

from threadpoolctl import ThreadpoolController


def one_blas_thread() -> AbstractContextManager[Any]:
    return _controller(len(sys.modules)).limit(limits=1, user_api="blas")


def blas_libraries() -> list[tuple[Callable[[int], object], int]]:
    """For each loaded BLAS library: the function that sets its number of threads, and that number."""
    found = [each for each in _controller(len(sys.modules)).lib_controllers if each.user_api == "blas"]
    return [(_setter(each), each.get_num_threads() or 1) for each in found]


@functools.lru_cache(maxsize=8)
def _setter(library: Any) -> Callable[[int], object]:
    """The function that sets a library's threads. It is called twice a batch, and OpenBLAS's own is 5 times as fast."""
    names = [f"{prefix}openblas_set_num_threads{suffix}" for prefix in ("scipy_", "") for suffix in ("64_", "")]
    own = (getattr(library.dynlib, name) for name in names if hasattr(library.dynlib, name))
    return next(own, library.set_num_threads)


@functools.lru_cache(maxsize=1)
def _controller(modules_loaded: int) -> ThreadpoolController:
    """The controller of the loaded libraries. Finding them takes milliseconds, and only an import can add one."""
    return ThreadpoolController()
