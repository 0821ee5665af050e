"""Ends the processes that a worker's calls have started, such as a simulator that hangs."""

import contextlib
import os
import secrets
from typing import NamedTuple

from islands.executors.ray.runtime import on_node, ray
from islands.support.processes import kill_descendants

_MARK = "ISLANDS_WORKER"
_PATIENCE = 20  # seconds. A node that takes longer is most likely lost.


class WorkerIdentity(NamedTuple):
    """A worker's node and process, and a mark that its children inherit, by which orphans are found too."""

    node: str
    pid: int
    mark: str


def mark_children() -> WorkerIdentity:
    """Mark the processes that this worker starts from now on, and return its identity."""
    mark = secrets.token_hex(16)
    os.environ[_MARK] = mark
    return WorkerIdentity(ray.get_runtime_context().get_node_id(), os.getpid(), mark)


def kill_children(worker: WorkerIdentity) -> None:
    """Kill the processes that a worker has started. A task on its node does it, as the worker is stuck in its call."""
    place = on_node(worker.node)
    with contextlib.suppress(ray.exceptions.RayError):
        ray.get(
            ray.remote(_kill_on_this_node).options(num_cpus=0, scheduling_strategy=place).remote(worker),
            timeout=_PATIENCE,
        )


def _kill_on_this_node(worker: WorkerIdentity) -> None:
    kill_descendants(worker.pid, _MARK, worker.mark)
