"""A connection to Ray that can outlive one run."""

import os
import threading
import weakref
from contextlib import ExitStack
from typing import Any, Self

from islands.support.checks import MAX_WORKERS, whole
from islands.support.warning import warn

_SPARE_ACTORS: "weakref.WeakKeyDictionary[Ray, list[Any]]" = weakref.WeakKeyDictionary()
_LOCK = threading.RLock()  # threads may share a session


class Ray:
    """Where `minimize(executor=...)` runs its actors.

    It uses the Ray that the program has started. Otherwise it joins the cluster at `address`, or at `RAY_ADDRESS`, or
    starts a private Ray, as with "local". `cpus` is the most processors to use, and a cluster is also asked
    for so many. Inside a `with` block, Ray and the actors stay up from one run to the next.

    On a node, the address is "HOST:PORT" or "auto". From elsewhere it is "ray://HOST:PORT", which needs the extra
    `cluster`. If the head then says that its client server failed, start it with `GRPC_ENABLE_FORK_SUPPORT=0`. A
    `RAY_ADDRESS` with "http://" is only for `ray job submit`, so a run warns and stays on your machine. Threads share
    one connection. Under `uv run`, workers use their node's environment, unless `RAY_ENABLE_UV_RUN_RUNTIME_ENV=1` or
    the run is a submitted job.

    A campaign, or `workers=-1`, has an actor for each CPU, also on nodes that join later. `workers=N` has N actors that
    reserve nothing, and so start even on a full cluster. With an address and `cpus`, they share that many, with at most
    one each, which makes an autoscaler add nodes. With `resources`, there are as many actors as have room. The work
    begins as soon as one is up. A worker has as many BLAS and OpenMP threads as its `resources` have CPUs, or else its
    share of the node's, or a lower `OMP_NUM_THREADS`.

    >>> with Ray(cpus=2) as ray:
    ...     results = [minimize(sum, [(0, 1)] * 3, budget=400, seed=seed, executor=ray, workers=2) for seed in (1, 2)]
    """

    def __init__(self, address: str | None = None, cpus: int | None = None) -> None:
        if not isinstance(address, str | None):
            raise ValueError(f"address must be text such as 'head:6379', not {address!r}; processors go in cpus")
        self.address = address
        self.cpus = None if cpus is None else whole("cpus", cpus, 1, MAX_WORKERS)
        self._depth = 0

    def __enter__(self) -> Self:
        with _LOCK:
            if not self._depth:
                from islands.executors.ray import runtime

                if self.address is None and _is_for_jobs(given := os.environ.get("RAY_ADDRESS", "")):
                    warn(f"RAY_ADDRESS is {given}, which only takes submitted jobs, so this run stays on this machine")
                with ExitStack() as stack:
                    stack.enter_context(runtime.connected(cluster_address(self), self.cpus))
                    stack.callback(release_spare_actors, self)
                    self._exit = stack.pop_all()
            self._depth += 1
        return self

    def __exit__(self, *exception: object) -> None:
        with _LOCK:
            self._depth -= 1
            if not self._depth:
                self._exit.close()


def cluster_address(session: Ray) -> str | None:
    """The address of the cluster that the user has named, in the session or in the environment, if any."""
    address = session.address
    if address is None:
        address = os.environ.get("RAY_ADDRESS", "").strip() or None
        if address and _is_for_jobs(address):
            return None
    return None if address == "local" else address


def spare_actors(session: Ray) -> list[tuple[Any, str | None]]:
    """The actors that earlier runs of the session left idle, each with its node."""
    with _LOCK:
        return _SPARE_ACTORS.setdefault(session, [])


def release_spare_actors(session: Ray) -> None:
    from islands.executors.ray import runtime

    spare = spare_actors(session)
    runtime.release([actor for actor, _ in spare])
    spare.clear()


def _is_for_jobs(address: str) -> bool:
    """Whether this is the address of a cluster's job server, which a driver cannot connect to."""
    return address.startswith(("http://", "https://"))
