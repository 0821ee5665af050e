"""Opens the pool of Ray actors that a search needs. Imports Ray only when that is done."""

import functools
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from islands.executors import hosting, spreading
from islands.executors.pool import ONE_A_CPU, Pool, Role
from islands.executors.ray.resources import Resources
from islands.executors.ray.session import Ray, cluster_address
from islands.executors.ray.shipping import Parcel
from islands.executors.spreading import Cutting, Spreading
from islands.search.settings import Run
from islands.support.machine import usable_cpus
from islands.support.warning import warn

if TYPE_CHECKING:
    from islands.executors.ray.pool import RayPool


@contextmanager
def callers(
    session: Ray, run: Run, role: Role, workers: int, resources: Resources | None, timeout: float | None
) -> Iterator[Pool]:
    """Workers that make the run's calls."""
    parcel = Parcel.of(role)  # refuses what cannot be sent, before Ray starts
    with session:
        room, is_elastic = _room(session, workers, resources), workers == ONE_A_CPU
        cut_for = max(room, run.solver.parallel or 1) if is_elastic else workers
        settings = {
            "size": None if is_elastic else workers,
            "tries_again": functools.partial(spreading.tries_again, run.solver.retries),
        }
        with ray_pool(session, parcel, resources=resources, timeout=timeout, **settings) as pool:
            yield Spreading(pool, Cutting(cut_for, run.problem.vectorized, row_by_row=timeout is not None))


@contextmanager
def hosts(session: Ray, run: Run, resources: Resources | None) -> Iterator[Pool]:
    """Workers in which the run's islands live."""
    parcel = Parcel.of(hosting.Host(run))
    with session:
        room = _room(session, 1, resources)
        size = min(run.at_once, room) if resources else hosting.host_count(run, room)
        with ray_pool(session, parcel, size=size, resources=resources, home=hosting.home_of) as pool:
            yield pool


def expected_workers(session: Ray | None, resources: Resources | None, asks_cluster: bool = False) -> int:
    """How many there will be, if there is to be one for each CPU. No private Ray is started for this."""
    session = session or Ray()
    if asks_cluster and cluster_address(session):
        with session:
            return cluster_cpus(session, resources)
    cpus = session.cpus or usable_cpus()
    return max(int(cpus / ((resources and resources.amounts["CPU"]) or 1)), 1)


def cluster_cpus(session: Ray | None, resources: Resources | None = None) -> int:
    """The processors that a connected session may use; or the workers that it has room for, with these resources."""
    from islands.executors.ray import seating

    return max(seating.room(session or Ray(), resources or seating.ONE_CPU), 1)


def ray_pool(session: Ray, parcel: Parcel, **settings: Any) -> "RayPool":
    from islands.executors.ray.pool import RayPool

    return RayPool(session, parcel, **settings)


def _room(session: Ray, workers: int, resources: Resources | None) -> int:
    """How many workers the cluster holds now. One that the user has named may still grow."""
    from islands.executors.ray import runtime, seating

    if resources is None:
        return cluster_cpus(session)
    room = seating.room(session, resources)
    if not room and not cluster_address(session) and not resources.room_on(nodes := list(runtime.nodes().values())):
        most = ", ".join(f"{name} {max(node.get(name, 0) for node in nodes):g}" for name in resources.amounts)
        raise ValueError(f"resources asks for {resources}, and no node has more than {most}")
    if session.cpus and resources.amounts["CPU"] > session.cpus:
        raise ValueError(f"resources asks for {resources}, and cpus allows only {session.cpus}")
    if room < workers:
        outlook = f"cpus is {session.cpus}" if session.cpus else "the others start when there is more"
        warn(f"there is room for {room} of the {workers} workers with {resources} each; {outlook}")
    return max(room, 1)
