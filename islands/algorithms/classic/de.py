"""Differential evolution, DE/rand/1/bin: Storn and Price, Journal of Global Optimization 11, 1997."""

from dataclasses import dataclass

import numpy as np

from islands.algorithms.base import Algorithm
from islands.support.checks import real
from islands.support.declared import stores


@stores()
@dataclass(eq=False)
class DE(Algorithm):
    """Classic differential evolution: each member competes with a cross of itself and a mutant.

    A variable that leaves the box is drawn anew.

    Args:
        f: The weight of the difference of two members, which is added to a third.
        cr: The chance that a variable comes from the mutant.
    """

    f: float = 0.5
    cr: float = 0.9

    minimum_population = 4

    def __post_init__(self) -> None:
        super().__post_init__()
        self.f = real("de's f", self.f, 0, 2)
        self.cr = real("de's cr", self.cr, 0, 1)

    def ask(self) -> np.ndarray:
        x = self.x
        n, dim = x.shape
        if not n:
            return self.sample(self.size)
        chosen = np.arange(n)[None]
        for taken in range(1, 4):  # three others, all different
            others = self.rng.integers(n - taken, size=n)
            for row in np.sort(chosen, axis=0):
                others += others >= row  # skips the members already chosen, sooner than a masked assignment would
            chosen = np.vstack([chosen, others])
        crossed = self.uniform(n, dim) < self.cr
        crossed[chosen[0], self.rng.integers(dim, size=n)] = True
        trials = np.where(crossed, x[chosen[1]] + self.f * (x[chosen[2]] - x[chosen[3]]), x)
        anew = self.lower + self.uniform(n, dim) * (self.upper - self.lower)
        return np.where((trials < self.lower) | (trials > self.upper), anew, trials)

    def tell(self, points: np.ndarray, fitness: np.ndarray) -> None:
        if not len(self.x):
            self.x = points.copy()
            self.fitness = fitness.copy()
        wins = fitness <= self.fitness
        self.x[wins] = points[wins]
        self.fitness[wins] = fitness[wins]
