"""BLAS on one thread: more would only slow small products, and could change their last bits."""

import functools
import sys
from contextlib import AbstractContextManager
from typing import Any

from threadpoolctl import ThreadpoolController


def one_blas_thread() -> AbstractContextManager[Any]:
    return _controller(len(sys.modules)).limit(limits=1, user_api="blas")


def threads_up_to(count: int) -> AbstractContextManager[Any]:
    """For a worker that has several processors for the user's function."""
    return _controller(len(sys.modules)).limit(limits=count) if count > 1 else one_blas_thread()


@functools.lru_cache(maxsize=1)
def _controller(modules_loaded: int) -> ThreadpoolController:
    """Finding the libraries takes milliseconds, and only an import can add one."""
    return ThreadpoolController()
