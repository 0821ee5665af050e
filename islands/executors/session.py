"""A connection to Ray that can outlive one run."""

from contextlib import ExitStack
from typing import Any, Self

from islands._checks import MAX_WORKERS, whole


class Ray:
    """Where `minimize(executor=...)` runs its actors.

    With an `address`, it joins that cluster. Otherwise it uses the Ray that the program has started, or starts a
    private one on `cpus` processors. Inside a `with` block, Ray and the actors stay up from one run to the next.
    """

    def __init__(self, address: str | None = None, cpus: int | None = None) -> None:
        if address is not None and cpus is not None:
            raise ValueError("cpus applies to a private Ray, not to a cluster's address")
        self.address = address
        self.cpus = None if cpus is None else whole("cpus", cpus, 1, MAX_WORKERS)
        self._depth = 0
        self._idle_actors: list[Any] = []

    def __enter__(self) -> Self:
        if not self._depth:
            from islands.executors import ray_runtime

            with ExitStack() as stack:
                stack.enter_context(ray_runtime.connected(self.address, self.cpus))
                stack.callback(ray_runtime.release, self._idle_actors)
                self._exit = stack.pop_all()
        self._depth += 1
        return self

    def __exit__(self, *exception: object) -> None:
        self._depth -= 1
        if not self._depth:
            self._exit.close()

    def _cpus(self) -> int:
        from islands.executors import ray_runtime

        return ray_runtime.cpus()
