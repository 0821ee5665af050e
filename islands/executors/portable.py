"""A role for a borrowed pool, which may be of threads or of processes."""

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
from islands.executors.mirror.packing import unpack
from islands.executors.mirror.snapshot import Mirror, Snapshot
from islands.executors.pool import Role
from islands.support.machine import usable_cpus

_MOST_BYTES_IN_A_TASK = (
    2**16
)  # of one variable. A larger one waits in a file, for the workers that turn out to lack it.


class _Delivery(NamedTuple):
    """What goes with every task, since a pool has no other way to reach each of its workers."""

    snapshot: bytes
    run: int
    caller: tuple[str, int]
    workers: int | None


class Portable:
    """Goes to another process even if it holds a lambda, with what the caller sees. Threads share it as it is."""

    def __init__(self, role: Role, setup: tuple[Any, Any], workers: int | None) -> None:
        self._role, self._setup, self._workers = role, setup, workers
        self._mirror: Mirror | None = None
        self._delivery: _Delivery | None = None
        self._lock, self._files = threading.Lock(), ExitStack()
        self.refusal: ValueError | None = None  # kept, because executors wrap or rebuild what pickling raises

    def __call__(self, job: Any) -> Any:
        return self._role(job)

    def __reduce__(self) -> tuple[Any, ...]:
        with self._lock:
            self._delivery = self._delivery or self._packed()
        return functools.partial, (_play, self._delivery)

    def heed(self, answer: Any) -> Any:
        return self._mirror.heed(answer) if self._mirror else answer

    def close(self) -> None:
        self._files.close()

    def _packed(self) -> _Delivery:
        try:  # by name where possible, so that the function sees the globals that the executor's initializer set
            self._mirror = Mirror(self._role, ["pickle", "cloudpickle"], self._setup)
        except Exception as error:
            self.refusal = ValueError(
                f"the objective, its args or a constraint cannot be sent to the executor's processes: {error}. Create "
                "such things as locks and connections inside the function, or use threads"
            )
            raise self.refusal from None
        snapshot = self._mirror.snapshot
        variables = [
            replace(each, data=self._filed(each.data))
            if each.library and isinstance(each.data, bytes) and len(each.data) > _MOST_BYTES_IN_A_TASK
            else each
            for each in snapshot.variables
        ]
        pickled = pickle.dumps(replace(snapshot, variables=variables))
        return _Delivery(pickled, secrets.randbits(128), _this_process(), self._workers)

    def _filed(self, data: bytes) -> Path:
        path = Path(self._files.enter_context(tempfile.TemporaryDirectory(prefix="islands-")), "variable")
        path.write_bytes(data)
        return path


class _SamePlaces:
    """A borrowed pool gets no files."""

    def here(self, path: str) -> str:
        return path

    there = here


def _this_process() -> tuple[str, int]:
    return socket.gethostname(), os.getpid()


@functools.lru_cache(maxsize=1)
def _opened(delivery: _Delivery) -> tuple[Role, int]:
    """Once for each worker and run, so that an objective keeps what it has set up. Also gives its threads."""
    snapshot: Snapshot = pickle.loads(delivery.snapshot)
    # A pool of unknown size most likely has a worker for each processor.
    threads = thread_share.share(usable_cpus() / delivery.workers if delivery.workers else 1)
    if delivery.caller == _this_process():  # a pool of threads that pickles all the same
        return unpack(snapshot.payload)[0], threads
    return snapshot.open(1 + secrets.randbits(128), _SamePlaces()), threads


def _play(delivery: _Delivery, job: Any) -> Any:
    """Unpickles as part of the job: a worker that fails to read a task dies, and some pools then wait for ever."""
    role, threads = _opened(delivery)
    with thread_share.at_most(threads):
        return role(job)
