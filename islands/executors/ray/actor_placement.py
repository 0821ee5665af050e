"""Decides how many actors a session has room for, what each one reserves, and on which node it runs."""

import math
import random
from collections import Counter
from typing import Any, NamedTuple

from islands.executors import thread_share
from islands.executors.ray import runtime
from islands.executors.ray.resources import FINEST, Resources
from islands.executors.ray.session import Ray, cluster_address

ONE_CPU = Resources({"CPU": 1})
_A_LITTLE_CPU = Resources({"CPU": 0.001})


class ActorOptions(NamedTuple):
    """The Ray options of a new actor, and its node."""

    options: dict[str, Any]
    node: str | None  # None if Ray chooses


def demands(session: Ray) -> bool:
    """Whether the session asks a cluster for its `cpus`. Actors that wait for processors make an autoscaler add nodes.

    Unlike a standing request, they vanish with a driver that is killed, and replace no other program's request.
    """
    return bool(session.cpus and cluster_address(session)) and not runtime.is_in_worker()


def room(session: Ray, resources: Resources = ONE_CPU) -> int:
    """The number of actors that the session may have with these resources each."""
    there = resources.room_on(list(runtime.nodes().values()))
    if not session.cpus or not resources.amounts["CPU"]:
        return there
    allowed = math.floor(session.cpus / resources.amounts["CPU"] + 1e-9)
    return allowed if demands(session) else min(allowed, there)


def share_of(cpus: int, actors: int) -> Resources:
    """The resources for each actor, such that together they hold no more than `cpus`."""
    return Resources({"CPU": min(math.floor(cpus / actors / FINEST + 1e-6) * FINEST, 1)})


class ReservedPlacement:
    """A placement in which each actor reserves its resources, and Ray chooses its node."""

    def __init__(self, resources: Resources, is_demand: bool) -> None:
        self._resources = resources
        self.may_wait_for_nodes = is_demand
        self.needs = f"what one needs ({resources}) free"

    def refresh_nodes(self) -> None:
        pass

    def place_next(self) -> ActorOptions:
        return ActorOptions(self._resources.actor_options(), None)

    def count(self, node: str | None, change: int) -> None:
        pass

    def avoid(self, node: str | None) -> None:
        pass

    def threads(self, node: str | None) -> int:
        return self._resources.threads


class SharedPlacement:
    """A placement that spreads actors over the nodes in proportion to their processors.

    The actors reserve nothing, so they start even if the caller holds the last processor.
    """

    needs = "a processor"
    may_wait_for_nodes = False

    def __init__(self, actors: int, most_cpus: int | None) -> None:
        self._actors = actors
        self._most_cpus = most_cpus or math.inf
        self._placed: Counter[str | None] = Counter()
        self._cpus: dict[str, float] = {}
        self._avoided: set[str | None] = set()

    def refresh_nodes(self) -> None:
        """List the nodes anew: this one first, and the others at random, so that many callers do not choose alike."""
        found = [(node, resources["CPU"]) for node, resources in runtime.nodes().items() if resources.get("CPU")]
        found = [each for each in found if each[0] not in self._avoided]
        random.SystemRandom().shuffle(found)
        own = runtime.own_node()
        self._cpus = dict(sorted(found, key=lambda each: each[0] != own))

    def place_next(self) -> ActorOptions:
        if not self._cpus:  # no node will do; asking for a little makes an autoscaler add one
            return ActorOptions(_A_LITTLE_CPU.actor_options(), None)
        node = min(self._cpus, key=lambda each: self._placed[each] / self._cpus[each])
        self.count(node, 1)
        return ActorOptions({"num_cpus": 0, "scheduling_strategy": runtime.on_node(node)}, node)

    def count(self, node: str | None, change: int) -> None:
        """Record that a node has gained or lost actors."""
        self._placed[node] += change

    def avoid(self, node: str | None) -> None:
        """Place no more actors on a node that takes none. One that is draining still counts as alive."""
        self._avoided.add(node)

    def threads(self, node: str | None) -> int:
        """The number of BLAS threads for an actor on this node."""
        if node not in self._cpus:
            return 1
        neighbours = math.ceil(self._actors * self._cpus[node] / sum(self._cpus.values()))
        return thread_share.share(min(self._cpus[node] / neighbours, self._most_cpus / self._actors))
