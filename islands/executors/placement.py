"""Chooses the pool that a search runs on. Imports Ray only if it is used."""

import copy
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from islands.evaluation.caller import Caller
from islands.executors import borrowed, hosting
from islands.executors.execution import Execution
from islands.executors.pool import ONE_A_CPU, InProcess, Pool, RayUnavailableError, Work
from islands.executors.ray import factory
from islands.executors.ray.resources import Resources
from islands.executors.ray.session import Ray, cluster_address
from islands.executors.spreading import Cutting, Spreading
from islands.model.program import Program
from islands.search.dispatcher import Watch
from islands.search.search import Search
from islands.search.settings import Run
from islands.support.machine import usable_cpus
from islands.support.warning import warn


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
        """Whether Ray workers make the calls. One can be timed out only in another process."""
        return self.workers != 1 or self.timeout is not None or (self.resources is not None and self.ray is None)

    @property
    def needs_ray(self) -> bool:
        """Whether the user has asked for Ray, or for something that only Ray gives. `workers` alone only saves time."""
        return bool(self.ray or self.timeout is not None or self.resources or cluster_address(Ray()))

    @property
    def is_local(self) -> bool:
        """Whether nothing but `workers` or `timeout` asks for other processes, which a program brings itself."""
        return not (self.ray or self.users_pool is not None or self.resources or cluster_address(Ray()))

    @property
    def stated_workers(self) -> int:
        """How many calls the user has asked for at once, as far as that shows before Ray starts."""
        if self.workers != ONE_A_CPU:
            return max(self.workers, borrowed.size_of(self.users_pool) if self.workers == 1 else 0)
        return factory.expected_workers(self.ray, self.resources)

    def counted_workers(self) -> int:
        """The same, but a cluster is asked how many it has room for."""
        if self.workers == ONE_A_CPU and self.users_pool is None:
            return factory.expected_workers(self.ray, self.resources, asks_cluster=True)
        return self.stated_workers

    def advance(self, search: Search, seconds: float = math.inf, watch: Watch | None = None) -> None:
        """Search until the run is over, `seconds` have passed, or `watch` returns true."""
        with ExitStack() as stack:
            self.opened(search, stack).advance(seconds, watch)

    def opened(self, search: Search, stack: ExitStack) -> Execution:
        """The search on its pool. Workers are started only once they are needed, and last until `stack` is closed."""
        layout = search.run.layout
        calls_at_once = layout.islands * layout.width
        if isinstance(search.run.problem.fun, Program) and self.is_local:
            search.run.problem.fun.check_installed()
        needs_one_process = layout.shares_table or layout.islands == 1
        if self.ray and needs_one_process and calls_at_once > 1 and not self.spreads_evaluations:
            return replace(self, workers=calls_at_once).opened(search, stack)  # one actor would make the calls in turn
        spreads_calls = self.spreads_evaluations or self.users_pool is not None
        return Execution(search, lambda: stack.enter_context(self._opened(search)), spreads_calls)

    @contextmanager
    def _opened(self, search: Search) -> Iterator[tuple[Work, Pool]]:
        run = search.run
        session = self.ray or Ray()
        role = Caller(run.problem, run.solver.retries).answer
        if self.users_pool is not None:
            stated = self.workers if self.workers > 1 else None
            with borrowed.borrow(self.users_pool, role, stated) as users:
                yield (
                    search,
                    Spreading(users, Cutting(stated or usable_cpus(), run.problem.vectorized, row_by_row=True)),
                )
        elif self.spreads_evaluations and isinstance(run.problem.fun, Program) and self.is_local:
            with _threads_for(run.problem.fun.for_one_run(self.timeout), run, self.stated_workers) as pool:
                yield search, pool
        elif self.spreads_evaluations:
            with ExitStack() as stack:
                workers = factory.evaluation_pool(session, run, role, self.workers, self.resources, self.timeout)
                opened: tuple[Work, Pool]
                try:
                    opened = search, stack.enter_context(workers)
                except RayUnavailableError as error:
                    if self.needs_ray:
                        raise
                    warn_of_going_on_without_ray(error)
                    opened = _in_this_process(search)
                yield opened
        elif self.ray:
            with factory.island_pool(session, run, self.resources) as pool:
                yield hosting.HostedIslands(search), pool
        else:
            yield _in_this_process(search)


def warn_of_going_on_without_ray(error: RayUnavailableError) -> None:
    warn(f"{error}. The work goes on in this one process, which is slower and gives the same results")


def _in_this_process(search: Search) -> tuple[Work, Pool]:
    local = hosting.LocalIslands(search)
    return local, InProcess(local.work)


@contextmanager
def _threads_for(program: Program, run: Run, workers: int) -> Iterator[Pool]:
    """A pool of threads, each of which waits for one call of the program."""
    problem = copy.copy(run.problem)
    problem.fun = program
    with ThreadPoolExecutor(workers, "islands-program") as threads:
        try:
            with borrowed.borrow(threads, Caller(problem, run.solver.retries).answer, workers) as pool:
                yield Spreading(pool, Cutting(workers, vectorized=False, row_by_row=True))
        finally:
            program.stop()
