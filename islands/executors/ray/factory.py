"""Opens the pool of Ray actors that a search needs. Ray is imported only then."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from islands.executors import hosting, spreading
from islands.executors.pool import ONE_A_CPU, Pool, WorkerFunction
from islands.executors.ray.bundle import Bundle
from islands.executors.ray.resources import Resources
from islands.executors.ray.session import Ray, cluster_address
from islands.executors.spreading import Cutting, Spreading
from islands.search.settings import Run
from islands.support.machine import usable_cpus
from islands.support.warning import warn

if TYPE_CHECKING:
    from islands.executors.ray.actor_pool import ActorPool


@contextmanager
def evaluation_pool(
    session: Ray, run: Run, function: WorkerFunction, workers: int, resources: Resources | None, timeout: float | None
) -> Iterator[Pool]:
    """Open a pool whose workers call the user's functions."""
    bundle = Bundle.of(function)  # refuses what cannot be sent, before Ray starts
    with session:
        room = _room(session, workers, resources)
        is_elastic = workers == ONE_A_CPU
        cut_for = max(room, run.solver.parallel or 1) if is_elastic else workers
        size = None if is_elastic else workers
        tries_again = functools.partial(spreading.tries_again, run.solver.retries)
        with ray_pool(
            session, bundle, size=size, resources=resources, timeout=timeout, tries_again=tries_again
        ) as pool:
            yield Spreading(pool, Cutting(cut_for, run.problem.vectorized, row_by_row=timeout is not None))


@contextmanager
def island_pool(session: Ray, run: Run, resources: Resources | None) -> Iterator[Pool]:
    """Open a pool whose workers host the run's islands."""
    bundle = Bundle.of(hosting.Host(run))
    with session:
        room = _room(session, 1, resources)
        size = min(run.islands, room) if resources else hosting.host_count(run, room)
        with ray_pool(session, bundle, size=size, resources=resources, home=hosting.home_of) as pool:
            yield pool


def expected_workers(session: Ray | None, resources: Resources | None, asks_cluster: bool = False) -> int:
    """The number of workers if there is to be one for each CPU. No private Ray is started to find it."""
    session = session or Ray()
    if asks_cluster and cluster_address(session):
        with session:
            return cluster_cpus(session, resources)
    cpus = session.cpus or usable_cpus()
    return max(int(cpus / ((resources and resources.amounts["CPU"]) or 1)), 1)


def cluster_cpus(session: Ray | None, resources: Resources | None = None) -> int:
    """The processors that a connected session may use; or the workers that it has room for, with these resources."""
    from islands.executors.ray import actor_placement

    return max(actor_placement.room(session or Ray(), resources or actor_placement.ONE_CPU), 1)


def ray_pool(session: Ray, bundle: Bundle, **settings: Any) -> "ActorPool":
    """A `ActorPool` with these settings."""
    from islands.executors.ray.actor_pool import ActorPool

    return ActorPool(session, bundle, **settings)


def _room(session: Ray, workers: int, resources: Resources | None) -> int:
    """The number of workers that the cluster holds now. One that the user has named may still grow."""
    from islands.executors.ray import actor_placement, runtime

    if resources is None:
        return cluster_cpus(session)
    room = actor_placement.room(session, resources)
    if not room and not cluster_address(session):
        nodes = list(runtime.nodes().values())
        if not resources.room_on(nodes):
            most = ", ".join(f"{name} {max(node.get(name, 0) for node in nodes):g}" for name in resources.amounts)
            raise ValueError(f"resources asks for {resources}, and no node has more than {most}")
    if session.cpus and resources.amounts["CPU"] > session.cpus:
        raise ValueError(f"resources asks for {resources}, and cpus allows only {session.cpus}")
    if room < workers:
        outlook = f"cpus is {session.cpus}" if session.cpus else "the others start when there is more"
        warn(f"there is room for {room} of the {workers} workers with {resources} each; {outlook}")
    return max(room, 1)
