"""Wraps a worker function so that it can run in the user's own pool, of threads or of processes."""

import functools
import os
import pickle
import secrets
import socket
import tempfile
import threading
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from islands.executors import thread_share
from islands.executors.capture.environment import CapturedEnvironment, EnvironmentCapture
from islands.executors.capture.pickling import unpack
from islands.executors.capture.variables import Variable
from islands.executors.pool import WorkerFunction
from islands.support.machine import usable_cpus

# A larger variable waits in a file, for the workers that turn out to lack it.
_MOST_BYTES_IN_A_TASK = 2**16


class _TaskContext(NamedTuple):
    """The data that goes with every task, since a pool has no other way to reach each of its workers."""

    environment: bytes
    run: int  # a random number, so that a worker starts afresh with each run
    caller: tuple[str, int]
    workers: int | None


class PortableFunction:
    """A worker function that takes the caller's environment along when it is pickled. Threads share it as it is.

    Args:
        setup: The pool's initializer, or None, and its arguments.
        workers: The size of the pool, if that is known.
    """

    def __init__(self, function: WorkerFunction, setup: tuple[Any, Any], workers: int | None) -> None:
        self._function = function
        self._setup = setup
        self._workers = workers
        self._capture: EnvironmentCapture | None = None
        self._context: _TaskContext | None = None
        self._lock = threading.Lock()
        self._files = ExitStack()
        self.refusal: ValueError | None = None  # kept, because executors wrap or rebuild what pickling raises

    def __call__(self, job: Any) -> Any:
        return self._function(job)

    def __reduce__(self) -> tuple[Any, ...]:
        with self._lock:
            self._context = self._context or self._new_context()
        return functools.partial, (_do_job, self._context)

    def unwrap(self, answer: Any) -> Any:
        """The plain answer, without what a worker process has added to it."""
        return self._capture.unwrap(answer) if self._capture else answer

    def close(self) -> None:
        self._files.close()

    def _new_context(self) -> _TaskContext:
        try:  # by name where possible, so that the function sees the globals that the executor's initializer set
            self._capture = EnvironmentCapture(self._function, ["pickle", "cloudpickle"], self._setup)
        except Exception as error:
            self.refusal = ValueError(
                f"the objective, its args or a constraint cannot be sent to the executor's processes: {error}. Create "
                "such things as locks and connections inside the function, or use threads"
            )
            raise self.refusal from None
        environment = self._capture.environment
        variables = [self._spilled_if_large(each) for each in environment.variables]
        pickled = pickle.dumps(replace(environment, variables=variables))
        return _TaskContext(pickled, secrets.randbits(128), _this_process(), self._workers)

    def _spilled_if_large(self, variable: Variable) -> Variable:
        """The variable, with its pickle moved to a temporary file if it is too large to go with every task."""
        data = variable.data
        if not variable.library or not isinstance(data, bytes) or len(data) <= _MOST_BYTES_IN_A_TASK:
            return variable
        path = Path(self._files.enter_context(tempfile.TemporaryDirectory(prefix="islands-")), "variable")
        path.write_bytes(data)
        return replace(variable, data=path)


class _SamePaths:
    """The path map of a borrowed pool, which gets no copies of files."""

    def to_worker(self, path: str) -> str:
        return path

    def to_caller(self, path: str) -> str:
        return path


def _this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


@functools.lru_cache(maxsize=1)
def _load(context: _TaskContext) -> tuple[WorkerFunction, int]:
    """The function and its number of threads. It is loaded once a run, so that an objective keeps what it set up."""
    environment: CapturedEnvironment = pickle.loads(context.environment)
    # A pool of unknown size most likely has a worker for each processor.
    threads = thread_share.share(usable_cpus() / context.workers if context.workers else 1)
    if context.caller == _this_process():  # a pool of threads that pickles all the same
        return unpack(environment.payload)[0], threads
    return environment.open(1 + secrets.randbits(128), _SamePaths()), threads


def _do_job(context: _TaskContext, job: Any) -> Any:
    """Load the function and do a job. If loading were part of unpickling the task, a failure could hang the pool."""
    function, threads = _load(context)
    with thread_share.at_most(threads):
        return function(job)
