"""Migrants: which members leave a population, and whose place they take."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from islands.support.declared import stores

LazyRng = Callable[[], np.random.Generator]  # made on demand, because the default policies draw nothing

NO_SOURCE = -1  # of a migrant that comes from the user or a strategy, and not along the topology


@stores("source point fitness", tag="migrant")
@dataclass(frozen=True)
class Migrant:
    """A copy of an evaluated point, on its way to another population."""

    source: int
    point: np.ndarray
    fitness: float


class Selection(StrEnum):
    """The policy that picks the members to copy out as migrants."""

    BEST = "best"
    TOURNAMENT = "tournament"  # the better of each random pair
    RANDOM = "random"

    def emigrants(self, fitness: np.ndarray, count: int, limit: float, rng: LazyRng) -> np.ndarray:
        """The members to copy out. Those with fitness at or above `limit` have no value, and never leave."""
        if self is Selection.BEST:
            ranking = fitness.argsort(kind="stable")[:count]
            return ranking[fitness[ranking] < limit]
        candidates = rng().permutation(np.flatnonzero(fitness < limit))
        if self is Selection.RANDOM:
            return candidates[:count]
        pairs = [candidates[start : start + 2] for start in range(0, min(2 * count, len(candidates)), 2)]
        return np.array([pair[fitness[pair].argmin()] for pair in pairs], dtype=int)


class Replacement(StrEnum):
    """The policy that picks the member with which a migrant competes."""

    WORST = "worst"
    RANDOM = "random"

    def slot_for(self, point: np.ndarray, value: float, x: np.ndarray, fitness: np.ndarray, rng: LazyRng) -> int | None:
        """The member that a migrant replaces; None if it is no better than that member, or is there already."""
        slot = int(fitness.argmax() if self is Replacement.WORST else rng().integers(len(fitness)))
        if not value < fitness[slot]:
            return None
        alike = x[:, 0] == point[0]
        return None if alike.any() and (x[alike] == point).all(axis=1).any() else slot
