"""The artificial bee colony: Karaboga and Basturk, Journal of Global Optimization 39, 2007.

Departure: the bees of a phase fly at once, and the scout takes the place of its source's employed bee.
"""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.base import Algorithm
from islands.support.checks import MAX_BUDGET, whole
from islands.support.declared import stores

_NOBODY = -1


@stores("failures sources scout are_onlookers_next")
@dataclass(eq=False)
class ABC(Algorithm):
    """The artificial bee colony, whose members are food sources.

    Employed bees try a change to one variable of each source. Onlookers then do the same for the good sources.

    Args:
        limit: The failures after which a source is given up. The default is the sources times the variables.
    """

    limit: int | None = None

    minimum_population = 2
    batches_per_iteration = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.limit is not None:
            self.limit = whole("abc's limit", self.limit, 1, MAX_BUDGET)

    def start(self) -> None:
        self.failures = np.zeros(self.size, int)
        self.sources = np.arange(self.size)
        self.scout = _NOBODY
        self.are_onlookers_next = False

    def ask(self) -> np.ndarray:
        n, dim = self.x.shape
        rng = self.rng
        if not n:
            return self.sample(self.size)
        bees = np.arange(n)
        changed = rng.integers(dim, size=n)
        self.sources = self._by_nectar() if self.are_onlookers_next else bees
        trials = self.x[self.sources]
        partners = (self.sources + rng.integers(1, n, size=n)) % n
        trials[bees, changed] += rng.uniform(-1, 1, n) * (trials[bees, changed] - self.x[partners, changed])
        self.scout = _NOBODY
        if not self.are_onlookers_next and self.failures.max() >= (self.limit or n * dim):
            self.scout = int(self.failures.argmax())
            trials[self.scout] = self.lower + rng.random(dim) * (self.upper - self.lower)
        return trials

    def tell(self, points: np.ndarray, fitness: np.ndarray) -> None:
        if not len(self.x):
            self.x = points.copy()
            self.fitness = fitness.copy()
            return
        self.failures += np.bincount(self.sources, minlength=len(self.x))
        for bee in np.flatnonzero((fitness < self.fitness[self.sources]) | (self.sources == self.scout)):
            source = self.sources[bee]
            if fitness[bee] < self.fitness[source] or source == self.scout:
                self.admit(source, points[bee], fitness[bee])
        self.are_onlookers_next = not self.are_onlookers_next

    def admit(self, slot: int, point: np.ndarray, fitness: float) -> None:
        super().admit(slot, point, fitness)
        self.failures[slot] = 0

    def _by_nectar(self) -> np.ndarray:
        """A source for each onlooker, drawn by roulette so that better sources are likelier."""
        size = 1 + np.minimum(np.abs(self.fitness), 1e300)
        nectar = np.where(self.fitness < 0, size, 1 / size)
        return self.rng.choice(len(size), len(size), p=nectar / nectar.sum())
