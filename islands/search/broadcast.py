"""What the islands of a parallel search tell each other after each epoch."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from islands.evaluation.cache import Cache
from islands.evaluation.evaluated import Evaluated
from islands.search.layout import Layout
from islands.support.declared import stores

_MOST_ELITES = 32
# The points that are passed on for a shared population. Of more, the worst are left out.
_BATCHES_AN_ISLAND = 2
_MOST_POINTS = 2_000


@stores("points fitness", lanes="islands", tag="finds")
@dataclass(frozen=True)
class SharedPoints:
    """Evaluated points, with the island that found each."""

    points: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    fitness: np.ndarray = field(default_factory=lambda: np.empty(0))
    islands: np.ndarray = field(default_factory=lambda: np.empty(0, int))

    @classmethod
    def found_by(cls, island: int, points: np.ndarray, fitness: np.ndarray) -> "SharedPoints":
        return cls(points, fitness, np.full(len(fitness), island))

    @classmethod
    def best_of(cls, parts: Sequence["SharedPoints"], most: int) -> "SharedPoints":
        parts = [each for each in parts if len(each)]
        if not parts:
            return NO_POINTS
        joined = cls(
            np.concatenate([each.points for each in parts]),
            np.concatenate([each.fitness for each in parts]),
            np.concatenate([each.islands for each in parts]),
        )
        return joined[joined.fitness.argsort(kind="stable")[:most]]

    def __len__(self) -> int:
        return len(self.fitness)

    def __getitem__(self, rows: np.ndarray) -> "SharedPoints":
        return SharedPoints(self.points[rows], self.fitness[rows], self.islands[rows])


NO_POINTS = SharedPoints()


@stores("best source elites", pooled="members", learnt="cache", tag="news")
@dataclass(frozen=True)
class Broadcast:
    """What one island or several have found since their last broadcast."""

    best: Evaluated = field(default_factory=Evaluated)
    source: int = 0  # the island that found it
    members: SharedPoints = NO_POINTS  # for the attempts that share one population
    elites: SharedPoints = NO_POINTS  # the best points of basins
    cache: Cache | None = None  # the points that have been paid for

    def for_island(self, island: int) -> "Broadcast":
        """The same without the island's own points, and without the cache."""
        members = self.members[self.members.islands != island]
        elites = self.elites[self.elites.islands != island]
        return Broadcast(self.best, self.source, members, elites)


def most_shared(layout: Layout) -> int:
    """The most points that one island passes on in an epoch."""
    return _BATCHES_AN_ISLAND * layout.width


def merged(broadcasts: Sequence[Broadcast], layout: Layout) -> Broadcast:
    """One broadcast for several. Its size is limited, so that a thousand islands can all have it."""
    if len(broadcasts) == 1:
        return broadcasts[0]
    leader = min(broadcasts, key=lambda each: each.best.rank, default=Broadcast())
    most_members = min(most_shared(layout) * layout.islands, _MOST_POINTS)
    members = SharedPoints.best_of([each.members for each in broadcasts], most_members)
    elites = SharedPoints.best_of([each.elites for each in broadcasts], _MOST_ELITES)
    caches = [each.cache for each in broadcasts if each.cache]
    cache = sum(caches[1:], caches[0]) if caches else None
    return Broadcast(leader.best, leader.source, members, elites, cache)


@stores(bulletin="by_epoch", heard="sent", tag="broadcasts")
@dataclass
class BroadcastBuffer:
    """The scheduler's store of each epoch's broadcast, which keeps it until every island has had it."""

    sent: list[int]  # for each island, how many epochs' broadcasts it has had
    by_epoch: dict[int, Broadcast] = field(default_factory=dict)

    def put(self, epoch: int, broadcast: Broadcast) -> None:
        self.by_epoch[epoch] = broadcast
        oldest = min(self.sent)
        self.by_epoch = {epoch: each for epoch, each in self.by_epoch.items() if epoch >= oldest}

    def take(self, island: int, epochs: int, layout: Layout) -> Broadcast | None:
        """All that the island has not had yet of the first so many epochs."""
        waiting = [self.by_epoch[epoch] for epoch in range(self.sent[island], epochs) if epoch in self.by_epoch]
        self.sent[island] = max(epochs, 0)
        return merged(waiting, layout) if waiting else None
