"""Chooses the pool that a search runs on. Imports Ray only if it is used."""

import functools
import math
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from islands.archipelago.schedule import Watch
from islands.archipelago.search import Search
from islands.evaluation.caller import Caller
from islands.executors import borrowed, hosting, spreading
from islands.executors.pool import ONE_A_CPU, InProcess, Pool, Work, drive
from islands.executors.ray.resources import Resources
from islands.executors.ray.session import Ray, cluster_cpus, cluster_nodes
from islands.executors.ray.shipping import Parcel
from islands.executors.spreading import Cutting, Spreading
from islands.support.threads import one_blas_thread

if TYPE_CHECKING:
    from islands.executors.ray.pool import RayPool


@dataclass(frozen=True)
class Placement:
    """Where a search runs, which never changes its result. By default, that is this process."""

    ray: Ray | None = None
    workers: int = 1
    timeout: float | None = None
    users_pool: Any = None  # an executor or a map
    resources: Resources | None = None  # of each worker

    @property
    def spreads_evaluations(self) -> bool:
        """A call can be timed out only in another process, so a timeout needs a worker too."""
        return self.workers != 1 or self.timeout is not None or (self.resources is not None and self.ray is None)

    @property
    def stated_workers(self) -> int:
        """How many calls the user has asked for at once, as far as that shows before Ray starts."""
        if self.workers != ONE_A_CPU:
            return max(self.workers, borrowed.size_of(self.users_pool) if self.workers == 1 else 0)
        return (self.ray and self.ray.cpus) or os.cpu_count() or 1

    def advance(
        self,
        search: Search,
        seconds: float = math.inf,
        watch: Watch | None = None,
        show: Callable[[Pool], None] = lambda pool: None,
    ) -> None:
        """Search until the run is over, `seconds` have passed, or `watch` returns true. `show` is given the pool."""
        with self._opened(search) as (work, pool), one_blas_thread():
            show(pool)
            search.schedule.proceed(seconds, watch)
            drive(work, pool)

    @contextmanager
    def _opened(self, search: Search) -> Iterator[tuple[Work, Pool]]:
        run, session = search.run, self.ray or Ray()
        role, vectorized = Caller(run.problem, run.solver.retries).answer, run.problem.vectorized
        if self.users_pool is not None:
            stated = self.workers if self.workers > 1 else None
            with borrowed.borrow(self.users_pool, role, stated) as users:
                yield search, Spreading(users, Cutting(stated or os.cpu_count() or 1, vectorized, row_by_row=True))
        elif self.spreads_evaluations:
            parcel = Parcel.of(role)  # refuses what cannot be sent, before Ray starts
            with session:
                room, is_elastic = self._room(session), self.workers == ONE_A_CPU
                cut_for = max(room, run.solver.parallel or 1) if is_elastic else self.workers
                settings = {
                    "size": None if is_elastic else self.workers,
                    "tries_again": functools.partial(spreading.tries_again, run.solver.retries),
                }
                with ray_pool(session, parcel, resources=self.resources, timeout=self.timeout, **settings) as pool:
                    yield search, Spreading(pool, Cutting(cut_for, vectorized, row_by_row=self.timeout is not None))
        elif self.ray:
            parcel = Parcel.of(hosting.Host(run))
            with session:
                room = self._room(session)
                size = min(run.at_once, room) if self.resources else hosting.host_count(run, room)
                with ray_pool(session, parcel, size=size, resources=self.resources, home=hosting.home_of) as pool:
                    yield hosting.HostedIslands(search), pool
        else:
            local = hosting.LocalIslands(search)
            yield local, InProcess(local.work)

    def _room(self, session: Ray) -> int:
        """How many workers the cluster holds now. One that the user has named may still grow."""
        if self.resources is None:
            return cluster_cpus()
        room = self.resources.room_on(nodes := cluster_nodes())
        if not room and session.address is None:
            most = ", ".join(f"{name} {max(node.get(name, 0) for node in nodes):g}" for name in self.resources.amounts)
            raise ValueError(f"resources asks for {self.resources}, and no node has more than {most}")
        if room < self.workers:
            message = f"there is room for {room} of the {self.workers} workers with {self.resources} each"
            warnings.warn(f"{message}; the others start when there is more", stacklevel=6)
        return max(room, 1)


def ray_pool(session: Ray, parcel: Parcel, **settings: Any) -> "RayPool":
    from islands.executors.ray.pool import RayPool

    return RayPool(session, parcel, **settings)
