"""A pool of Ray actors. A job whose actor dies is tried again, and the jobs in line behind it lose nothing."""

import time
from collections import Counter, deque
from collections.abc import Callable
from typing import Any, Self

from islands.executors.pool import MOST_LOSSES, Loss
from islands.executors.ray import actor_placement
from islands.executors.ray.actors import ActorGroup, ActorLost, JobDone
from islands.executors.ray.bundle import Bundle
from islands.executors.ray.resources import Resources
from islands.executors.ray.session import Ray, release_spare_actors, spare_actors

_QUICK_JOB = 0.01  # seconds. A second one in line hides the round trip. A slower one must not wait behind a straggler.
_SECONDS_BETWEEN_COUNTS = 2
_MOST_LOST_NODES = 20  # under one job. With more, it may be the job that ends them.
_SECONDS_TO_MOVE = 10  # after which a job goes elsewhere if its actor is not up. The cluster may have no room for it.


class ActorPool:
    """A pool of Ray actors that run the bundle's function.

    Args:
        size: The number of actors. With None, there is one for each CPU, or as many as have room for their resources,
            also on nodes that join later. The session's `cpus` limit what they reserve together.
        resources: What each actor has to itself. Without them, actors share processors and outlive the pool, unless
            the session asks a cluster for its `cpus`.
        has_long_jobs: Each job takes a processor for seconds, so actors are started only as they are needed.
        timeout: The seconds after which a job's actor is killed.
        tries_again: Says whether a job gets another try after a loss.
        home: Gives the actor that a job should go to, where actors keep something between jobs.
    """

    def __init__(
        self,
        session: Ray,
        bundle: Bundle,
        size: int | None = None,
        resources: Resources | None = None,
        has_long_jobs: bool = False,
        timeout: float | None = None,
        tries_again: Callable[[Any, Loss], bool] = lambda job, loss: loss.times < MOST_LOSSES,
        home: Callable[[Any], int] | None = None,
    ) -> None:
        self._is_elastic = size is None
        self._timeout = timeout
        self._tries_again = tries_again
        self._home = home
        self._session = session
        self._has_long_jobs = has_long_jobs
        self._resources = resources or actor_placement.ONE_CPU
        self._size = size or self._room()
        self._counted_at = time.monotonic()
        is_demand = actor_placement.demands(session)
        if resources and session.cpus:
            self._size = min(self._size, self._room())
        if resources or has_long_jobs:
            release_spare_actors(session)  # their memory is of more use to the new ones
            self._actors = ActorGroup(bundle, actor_placement.ReservedPlacement(self._resources, is_demand), None)
        elif is_demand and session.cpus:
            share = actor_placement.share_of(session.cpus, self._size)
            self._actors = ActorGroup(bundle, actor_placement.ReservedPlacement(share, is_demand), None)
        else:
            shared = actor_placement.SharedPlacement(self._size, session.cpus)
            self._actors = ActorGroup(bundle, shared, spare_actors(session))
        self._actors.grow_to(0 if has_long_jobs else self._size)
        self._waiting: deque[Any] = deque()
        self._sent = 0
        self._moved: dict[int, int] = {}  # the actor that each home is with now
        self._late: set[int] = set()  # actors that lost a home because they were not up
        self._losses: Counter[int] = Counter()  # by the job's id
        self._lost_nodes: Counter[int] = Counter()  # the same for losses that are not held against the job

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._actors.close()

    @property
    def size(self) -> int:
        """The most actors that the pool may have now."""
        return self._size

    @property
    def has_room(self) -> bool:
        """Whether to take more: each actor needs a job, one queued, and one waiting to show that more will come."""
        return self._home is not None or self._sent + len(self._waiting) <= 3 * self._size

    @property
    def is_idle(self) -> bool:
        return not self._sent and not self._waiting

    @property
    def at_work(self) -> tuple[int, int]:
        return self._actors.at_work

    def submit(self, job: Any) -> None:
        self._waiting.append(job)

    def collect(self) -> tuple[Any, Any]:
        while True:
            if self._is_elastic:
                self._grow()
            self._dispatch()
            event = self._actors.wait(self._timeout)
            if isinstance(event, JobDone):
                self._sent -= 1
                self._losses.pop(id(event.job), None)
                self._lost_nodes.pop(id(event.job), None)
                self._dispatch()  # now, because the answer may keep the driver busy for a while
                return event.job, event.value
            if isinstance(event, ActorLost) and event.jobs and (loss := self._recover(event)):
                return event.jobs[0], loss

    def _room(self) -> int:
        return max(actor_placement.room(self._session, self._resources), 1)

    def _grow(self) -> None:
        if time.monotonic() - self._counted_at > _SECONDS_BETWEEN_COUNTS:
            self._size = self._room()
            self._counted_at = time.monotonic()
        self._actors.grow_to(min(self._size, self._sent + len(self._waiting)))

    def _dispatch(self) -> None:
        if self._home:
            self._send_home(self._home)
        else:
            self._send_to_openings()

    def _send_to_openings(self) -> None:
        if not self._waiting:
            return
        depth = 2 if self._has_long_jobs or self._actors.seconds_a_job < _QUICK_JOB else 1
        for slot, is_idle in self._actors.openings(depth):
            # The last long jobs wait for whoever is free first.
            if len(self._waiting) > (len(self._actors) if self._has_long_jobs and not is_idle else 0):
                self._send(slot, [self._waiting.popleft()])

    def _send_home(self, home: Callable[[Any], int]) -> None:
        """Send each job to its home actor. An idle actor takes a job that would have to wait, and becomes its home."""
        for slot in [each for each in self._late if self._actors.is_ready(each)]:  # as when the cluster has grown
            self._late.remove(slot)
            self._moved = {each: place for each, place in self._moved.items() if each % self._size != slot}
        if not self._waiting:
            return
        for slot, is_idle in self._actors.openings(2):
            homes = [self._moved.get(home(job), home(job) % self._size) for job in self._waiting]
            chosen = self._chosen_for(slot, is_idle, homes)
            jobs = [self._waiting[i] for i in chosen]
            for i in reversed(chosen):
                self._moved[home(self._waiting[i])] = slot
                del self._waiting[i]
                if not self._actors.is_ready(homes[i]):
                    self._late.add(homes[i])
            if jobs:
                self._send(slot, jobs)

    def _chosen_for(self, slot: int, is_idle: bool, homes: list[int]) -> list[int]:
        """The places of the waiting jobs that an actor takes now, given the home of each."""
        if own := [i for i, home in enumerate(homes) if home == slot]:
            # A message costs as much as a quick job. After a loss they go singly, so that the right one is blamed.
            go_together = self._actors.seconds_a_job < _QUICK_JOB and not self._losses
            return own if go_together else own[:1]
        if is_idle:
            for i, home in enumerate(homes):
                if self._actors.is_held_up(home, _SECONDS_TO_MOVE):
                    return [i]
        return []

    def _send(self, slot: int, jobs: list[Any]) -> None:
        self._actors.send(slot, jobs)
        self._sent += len(jobs)

    def _recover(self, lost: ActorLost) -> Loss | None:
        """Queue a lost actor's jobs again. Return the loss of the one that it was doing, if that is given up."""
        blamed, *not_begun = lost.jobs
        self._sent -= len(lost.jobs)
        self._waiting.extendleft(reversed(not_begun))
        self._lost_nodes[id(blamed)] += lost.is_nodes_fault
        if lost.is_nodes_fault and self._lost_nodes[id(blamed)] <= _MOST_LOST_NODES:
            self._waiting.appendleft(blamed)
            return None
        self._losses[id(blamed)] += 1
        loss = Loss(lost.cause, lost.timed_out, self._losses[id(blamed)])
        if self._tries_again(blamed, loss):
            self._waiting.appendleft(blamed)
            return None
        del self._losses[id(blamed)]
        del self._lost_nodes[id(blamed)]
        return loss
