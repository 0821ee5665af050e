"""Tries other levels for the discrete variables of the best point.

A sweep leaves the real variables as they are. Along constraints, a better integer is seldom of use until those have
followed it, so a shift gives each neighbour a short descent.
"""

from dataclasses import dataclass, field

import numpy as np

from islands.algorithms.local.sweep import Sweep
from islands.algorithms.surrogate.kriging import Kriging
from islands.search.allocation.attempts import SAME_ON_CONSTRAINTS, Attempt, Purpose
from islands.search.allocation.planning import Situation
from islands.support.declared import stores

_SWEEPS_SHARE, _SWEEP_PARTS = 0.3, 2  # of what has been spent, and of what is left
_SHIFTS_SHARE = 0.5  # of the budget, at most
_ITERATIONS = 6  # of a descent. One that leads by then is extended.
_MISSES_A_VARIABLE = 4  # in a row, for each discrete one, after which the best point has no better neighbour
_DRAWS, _MOST_CHANGES = 150, 3  # neighbours to choose an untried one from, and the variables in which they differ


@stores("swept holder misses tried", tag="neighbours")
@dataclass
class Neighbours:
    """Proposes the sweeps and the shifts."""

    swept: float = np.inf  # the best fitness after the last sweep
    holder: float = np.inf  # the fitness of the point whose neighbours are being tried
    misses: int = 0
    tried: list[list[float]] = field(default_factory=list)  # the latest levels

    def sweep(self, now: Situation, spent: dict[str, int]) -> list[Attempt]:
        island, lattice, used = now.island_of(Sweep), now.run.space.lattice, spent.get(Purpose.SWEEP, 0)
        if island is None or lattice is None or used > _SWEEPS_SHARE * now.spent:
            return []
        # A surrogate does not search choices, so it needs good ones from the start.
        opens = not spent and now.island_of(Kriging) is not None and lattice.unordered.any()
        if not (opens or (spent and now.best.fitness < self.swept)):
            return []
        cap = max(now.free // _SWEEP_PARTS, 1)
        return [Attempt(island, Purpose.SWEEP, cap, cap, radius=0.0)]

    def shift(self, now: Situation, island: int, spent: dict[str, int]) -> list[Attempt]:
        lattice, reals = now.run.space.lattice, len(now.run.space.continuous)
        assert lattice is not None
        if now.best.fitness + SAME_ON_CONSTRAINTS * abs(now.best.fitness) < self.holder:
            self.holder, self.misses = now.best.fitness, 0
        has_neighbours = self.misses < min(_MISSES_A_VARIABLE * len(lattice.columns), lattice.size)
        if (
            not (now.is_constrained and spent and has_neighbours)
            or spent.get(Purpose.SHIFT, 0) > _SHIFTS_SHARE * now.run.budget
        ):
            return []
        self.misses, cap = self.misses + 1, _ITERATIONS * (reals + 2)
        return [Attempt(island, Purpose.SHIFT, 1, cap, radius=0.0)]

    def shifted(self, now: Situation) -> np.ndarray:
        """The best point with one variable changed; or with more, once single changes have been tried."""
        lattice, rng, point = now.run.space.lattice, now.run.stream(now.epoch, 1, 0, 0), now.best_point[None]
        assert lattice is not None
        own = lattice.levels(point)
        levels = own.repeat(_DRAWS, axis=0)
        for change in range(_MOST_CHANGES):
            rows = np.arange(change * _DRAWS // _MOST_CHANGES, _DRAWS)
            lattice.step(levels, rows, rng.integers(own.size, size=len(rows)), rng.random(len(rows)))
        known = [*self.tried[-_DRAWS:], own[0].tolist()]
        chosen = next((each for each in levels.tolist() if each not in known), levels[-1].tolist())
        self.tried = [*known[:-1], chosen]
        return np.clip(lattice.moved(point, own, np.array([chosen]))[0], now.box.lower, now.box.upper)
