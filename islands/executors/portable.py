"""Tasks for the user's own pool, which may have threads, processes or other machines.

A pool has no way to reach each of its workers, so every task brings what a new worker needs. What is large is left out
at first, and a worker that turns out to lack it sends the task back.
"""

import functools
import os
import pickle
import secrets
import sys
import threading
import weakref
from dataclasses import replace
from typing import Any, NamedTuple

from islands.executors import thread_share
from islands.executors.capture.environment import CapturedEnvironment, EnvironmentCapture
from islands.executors.capture.variables import CaptureError, LeftOutError
from islands.executors.pool import WorkerFunction
from islands.support.machine import usable_cpus

_MOST_BYTES_IN_A_TASK = 2**16  # of one variable, or of the function with its args
# By name, a function sees the globals that the pool's initializer has set. By value, it needs no file to come from.
_BY_NAME = ("pickle", "cloudpickle")
_BY_VALUE = ("cloudpickle",)


class _Context(NamedTuple):
    """What goes with a task to another process."""

    key: int  # a random number, so that a worker starts afresh with each run
    environment: bytes
    workers: int | None


class Returned(NamedTuple):
    """A worker's reply if it could not load the function: the cause, or None if it lacks what was left out."""

    key: int
    cause: str | None


class PortableFunction:
    """A worker function, and the caller's environment for the tasks that leave this process.

    Args:
        setup: The pool's initializer, or None, and its arguments.
        workers: The size of the pool, if that is known.
    """

    def __init__(self, function: WorkerFunction, setup: tuple[Any, Any], workers: int | None) -> None:
        self.function = function
        self.process = os.getpid()
        self._setup = setup
        self._workers = workers
        self._libraries: tuple[str, ...] = _BY_NAME
        self._captures: dict[int, EnvironmentCapture] = {}  # by key; the last is in use
        self._contexts: dict[bool, _Context] = {}  # by whether it is whole
        self._lock = threading.Lock()
        self.refusal: ValueError | None = None  # kept, because executors wrap or rebuild what pickling raises

    def context(self, is_whole: bool) -> _Context:
        with self._lock:
            if not self._contexts:
                self._contexts = self._new_contexts()
            return self._contexts[is_whole]

    def unwrap(self, answer: Any) -> Any:
        """The plain answer, without what a worker process has added to it."""
        return next(reversed(self._captures.values())).unwrap(answer) if self._captures else answer

    def again(self, task: "Task", returned: Returned) -> "Task":
        """The task as it is to be sent once more. It raises `CaptureError` if there is no other way to send it."""
        if returned.cause is None:
            return Task(self, task.job, is_whole=True)
        if returned.key == self.context(False).key:
            self._send_by_value(returned.cause)
        return Task(self, task.job)

    def _send_by_value(self, cause: str) -> None:
        with self._lock:
            if self._libraries == _BY_VALUE:
                raise CaptureError(cause)
            self._libraries = _BY_VALUE
            try:
                self._contexts = self._new_contexts()
            except ValueError as error:
                raise CaptureError(f"{cause}. Otherwise, {error}") from None

    def _new_contexts(self) -> dict[bool, _Context]:
        try:
            capture = EnvironmentCapture(self.function, self._libraries, self._setup)
        except Exception as error:
            self.refusal = ValueError(
                f"the objective, its args or a constraint cannot be sent to the executor's processes: {error}. Create "
                "such things as locks and connections inside the function, or use threads"
            )
            raise self.refusal from None
        key = _ticket()
        self._captures[key] = capture
        _callers[key] = self
        script = _main_script() if capture.needs_main else None
        forms = {True: capture.environment, False: _without_large_parts(capture.environment)}
        return {
            is_whole: _Context(key, pickle.dumps((script, each)), self._workers) for is_whole, each in forms.items()
        }


def _ticket() -> int:
    return secrets.randbits(128)


class Task:
    """One job as a pool gets it. Calling it gives the ticket, and the answer or a `Returned`.

    The ticket makes every task differ from every other, since Dask and other pools compute equal ones only once.
    """

    def __init__(self, portable: PortableFunction, job: Any, is_whole: bool = False) -> None:
        self.job = job
        self.ticket = _ticket()
        self._portable = portable
        self._is_whole = is_whole

    def __call__(self) -> tuple[int, Any]:
        return self.ticket, self._portable.function(self.job)

    def __reduce__(self) -> tuple[Any, ...]:
        return functools.partial, (_do_job, self._portable.context(self._is_whole), self.ticket, self.job)


def perform(task: Task) -> tuple[int, Any]:
    """The function to map over tasks."""
    return task()


def _without_large_parts(environment: CapturedEnvironment) -> CapturedEnvironment:
    variables = [
        replace(each, data=b"") if each.library and len(each.data or b"") > _MOST_BYTES_IN_A_TASK else each
        for each in environment.variables
    ]
    payload = environment.payload if len(environment.payload) <= _MOST_BYTES_IN_A_TASK else b""
    return replace(environment, variables=variables, payload=payload)


def _main_script() -> str:
    """The name of the file that this process has as `__main__`, which is empty in a notebook."""
    return os.path.basename(getattr(sys.modules.get("__main__"), "__file__", None) or "")


# In a worker.

_callers: "weakref.WeakValueDictionary[int, PortableFunction]" = weakref.WeakValueDictionary()
_loaded: dict[int, tuple[WorkerFunction, int]] = {}  # by key, with the number of threads
_loading = threading.Lock()  # a worker of Dask has several threads


class _SamePaths:
    """The path map of a borrowed pool, which gets no copies of files."""

    def to_worker(self, path: str) -> str:
        return path

    def to_caller(self, path: str) -> str:
        return path


def _do_job(context: _Context, ticket: int, job: Any) -> tuple[int, Any]:
    """Load the function and do a job. If loading were part of unpickling the task, a failure could hang the pool."""
    caller = _callers.get(context.key)
    if caller and caller.process == os.getpid():  # a pool of threads that pickles all the same
        return ticket, caller.function(job)
    try:
        function, threads = _load(context)
    except LeftOutError:
        return ticket, Returned(context.key, None)
    except CaptureError as error:
        return ticket, Returned(context.key, str(error))
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        return ticket, Returned(
            context.key, f"a worker cannot load the objective ({cause}); can it import your modules?"
        )
    with thread_share.at_most(threads):
        return ticket, function(job)


def _load(context: _Context) -> tuple[WorkerFunction, int]:
    """The function and its number of threads. It is loaded once a run, so that an objective keeps what it set up."""
    with _loading:
        if context.key not in _loaded:
            script, environment = pickle.loads(context.environment)
            if script not in (None, _main_script()):
                raise CaptureError("the executor's processes have not loaded your script")
            if not environment.payload:
                raise LeftOutError
            # A pool of unknown size most likely has a worker for each processor.
            threads = thread_share.share(usable_cpus() / context.workers if context.workers else 1)
            function = environment.open(1 + _ticket(), _SamePaths())
            _loaded.clear()  # another run has other values in the same globals
            _loaded[context.key] = function, threads
        return _loaded[context.key]
