"""Ends the processes that a worker's calls have started, such as a simulator that hangs."""

import contextlib
import os
import secrets
from typing import NamedTuple

import psutil

from islands.executors.ray.runtime import on_node, ray

_MARK = "ISLANDS_WORKER"
_PATIENCE = 20  # seconds. A node that takes longer is most likely lost.


class Lineage(NamedTuple):
    """Where a worker is, and the mark that its processes inherit. That finds those whose parent has ended."""

    node: str
    pid: int
    mark: str


def begin_lineage() -> Lineage:
    """Call this in the worker."""
    mark = os.environ[_MARK] = secrets.token_hex(16)
    return Lineage(ray.get_runtime_context().get_node_id(), os.getpid(), mark)


def end_offspring(lineage: Lineage) -> None:
    """The worker itself is stuck in its call, so a task on its node does this."""
    place = on_node(lineage.node)
    with contextlib.suppress(ray.exceptions.RayError):
        ray.get(ray.remote(_end).options(num_cpus=0, scheduling_strategy=place).remote(lineage), timeout=_PATIENCE)


def _end(lineage: Lineage) -> None:
    found = []
    with contextlib.suppress(psutil.Error):
        found = psutil.Process(lineage.pid).children(recursive=True)
    for each in psutil.process_iter():
        with contextlib.suppress(psutil.Error, OSError):
            if each.pid != lineage.pid and each.environ().get(_MARK) == lineage.mark:
                found.append(each)
    for each in found:
        with contextlib.suppress(psutil.Error):
            each.kill()
