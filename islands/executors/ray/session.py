"""A connection to Ray that can outlive one run."""

import weakref
from contextlib import ExitStack
from typing import Any, Self

from islands.support.checks import MAX_WORKERS, whole

_SPARE_ACTORS: "weakref.WeakKeyDictionary[Ray, list[Any]]" = weakref.WeakKeyDictionary()


class Ray:
    """Where `minimize(executor=...)` runs its actors.

    With an `address`, it joins that cluster. Otherwise it uses the Ray that the program has started, or starts a
    private one on `cpus` processors. Inside a `with` block, Ray and the actors stay up from one run to the next.

    >>> with Ray(cpus=2) as ray:
    ...     results = [minimize(sum, [(0, 1)] * 3, budget=400, seed=seed, executor=ray, workers=2) for seed in (1, 2)]
    """

    def __init__(self, address: str | None = None, cpus: int | None = None) -> None:
        if address is not None and cpus is not None:
            raise ValueError("cpus applies to a private Ray, not to a cluster's address")
        self.address = address
        self.cpus = None if cpus is None else whole("cpus", cpus, 1, MAX_WORKERS)
        self._depth = 0

    def __enter__(self) -> Self:
        if not self._depth:
            from islands.executors.ray import runtime

            with ExitStack() as stack:
                stack.enter_context(runtime.connected(self.address, self.cpus))
                stack.callback(runtime.release, spare_actors(self))
                self._exit = stack.pop_all()
        self._depth += 1
        return self

    def __exit__(self, *exception: object) -> None:
        self._depth -= 1
        if not self._depth:
            self._exit.close()


def spare_actors(session: Ray) -> list[Any]:
    """The actors that earlier runs of the session left idle."""
    return _SPARE_ACTORS.setdefault(session, [])


def cluster_nodes() -> list[dict[str, float]]:
    from islands.executors.ray import runtime

    return runtime.nodes()


def cluster_cpus() -> int:
    """The processors of the Ray that is connected."""
    from islands.executors.ray import runtime

    return runtime.cpus()
