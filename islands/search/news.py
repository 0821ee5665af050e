"""What lanes tell each other."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from islands.evaluation.evaluated import Evaluated
from islands.evaluation.record import Record
from islands.search.layout import Layout
from islands.support.declared import stores

_MOST_ELITES = 32
_BATCHES_A_LANE, _MOST_POINTS = 2, 2_000  # whose points are passed on. Of more, the worst are left out.


@stores("points fitness lanes", tag="finds")
@dataclass(frozen=True)
class Finds:
    """Evaluated points, and the lane that found each."""

    points: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    fitness: np.ndarray = field(default_factory=lambda: np.empty(0))
    lanes: np.ndarray = field(default_factory=lambda: np.empty(0, int))

    @classmethod
    def by(cls, lane: int, points: np.ndarray, fitness: np.ndarray) -> "Finds":
        return cls(points, fitness, np.full(len(fitness), lane))

    @classmethod
    def best(cls, parts: Sequence["Finds"], most: int) -> "Finds":
        if not (parts := [each for each in parts if len(each)]):
            return cls()
        joined = cls(*(np.concatenate(arrays) for arrays in zip(*(vars(each).values() for each in parts), strict=True)))
        return joined[joined.fitness.argsort(kind="stable")[:most]]

    def __len__(self) -> int:
        return len(self.fitness)

    def __getitem__(self, rows: np.ndarray) -> "Finds":
        return Finds(self.points[rows], self.fitness[rows], self.lanes[rows])


NO_FINDS = Finds()


@stores("best source pooled elites learnt", tag="news")
@dataclass(frozen=True)
class News:
    """What one lane or several have found since they last said."""

    best: Evaluated = field(default_factory=Evaluated)
    source: int = 0  # the lane that found it
    pooled: Finds = NO_FINDS  # for the attempts that share one population
    elites: Finds = NO_FINDS  # where sprints have ended
    learnt: Record | None = None  # the points that have been paid for

    def for_lane(self, lane: int) -> "News":
        pooled, elites = (each[each.lanes != lane] for each in (self.pooled, self.elites))
        return News(self.best, self.source, pooled, elites, self.learnt)


def most_pooled(layout: Layout) -> int:
    """Of one lane's leg."""
    return _BATCHES_A_LANE * layout.width


def digest(news: Sequence[News], layout: Layout) -> News:
    """One piece of news for several. Its size is limited, so that a thousand lanes can all have it."""
    if len(news) == 1:
        return news[0]
    leader = min(news, key=lambda each: each.best.rank, default=News())
    pooled = Finds.best([each.pooled for each in news], min(most_pooled(layout) * layout.lanes, _MOST_POINTS))
    records = [each.learnt for each in news if each.learnt]
    learnt = sum(records[1:], records[0]) if records else None
    return News(leader.best, leader.source, pooled, Finds.best([each.elites for each in news], _MOST_ELITES), learnt)
