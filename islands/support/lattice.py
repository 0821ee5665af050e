"""The discrete variables among a point's coordinates, and moves between their values."""

import math
from dataclasses import dataclass, replace

import numpy as np

from islands.support.declared import stores


@stores("columns low high log unordered", tag="lattice")
@dataclass(frozen=True)
class Lattice:
    """The grid of the discrete variables. A *level* is an integer's value, or an option's index.

    Each field has an entry for each discrete variable: its column in a point, its lowest and highest level, whether it
    is log-scaled, and whether it is a choice without an order.
    """

    columns: np.ndarray
    low: np.ndarray
    high: np.ndarray
    log: np.ndarray
    unordered: np.ndarray

    @property
    def size(self) -> int:
        """The number of different combinations of levels."""
        return math.prod(int(count) for count in self.high - self.low + 1)

    def levels(self, points: np.ndarray) -> np.ndarray:
        """The (n, k) levels of (n, d) points."""
        levels = points[:, self.columns]
        levels[:, self.log] = np.exp(levels[:, self.log])
        return np.clip(rounded(levels), self.low, self.high)

    def coordinates(self, levels: np.ndarray) -> np.ndarray:
        """The coordinates that stand for these levels."""
        return np.log(levels, out=levels.copy(), where=self.log)

    def snapped(self, points: np.ndarray) -> np.ndarray:
        """The points, each at the middle of its cell."""
        points = points.copy()
        points[:, self.columns] = self.coordinates(self.levels(points))
        return points

    def widths(self, point: np.ndarray) -> np.ndarray:
        """The width of the point's cell along each discrete variable."""
        return np.where(self.log, np.exp(-np.where(self.log, point[self.columns], 0)), 1.0)

    def step(self, levels: np.ndarray, rows: np.ndarray, variables: np.ndarray, draws: np.ndarray) -> None:
        """Change one variable in each of these rows: to the next level up or down, or to any other option."""
        low = self.low[variables]
        high = self.high[variables]
        old = levels[rows, variables]
        steps = np.where((old == low) | ((draws < 0.5) & (old < high)), 1, -1)
        others = (old + 1 + np.floor(draws * high)) % (np.maximum(high, 0) + 1)
        levels[rows, variables] = np.where(self.unordered[variables], others, old + steps)

    def moved(self, points: np.ndarray, levels: np.ndarray, new_levels: np.ndarray) -> np.ndarray:
        """The points, after some of their levels have changed."""
        points = points.copy()
        points[:, self.columns] = np.where(new_levels == levels, points[:, self.columns], self.coordinates(new_levels))
        return points

    def within(self, variables: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> "Lattice | None":
        """The lattice of a box that has only these coordinates, in rising order; None if all of them are real."""
        kept = np.isin(self.columns, variables)
        if not kept.any():
            return None
        rest = (each[kept] for each in (self.low, self.high, self.log, self.unordered))
        part = Lattice(np.searchsorted(variables, self.columns[kept]), *rest)
        low, high = part.levels(np.nextafter([lower, upper], [upper, lower]))
        return replace(part, low=low, high=high)


def rounded(x: np.ndarray) -> np.ndarray:
    """The nearest whole numbers, with halves going up."""
    # From 2**52 every number is whole, and adding a half would skip the odd ones.
    return np.floor(x + np.where(np.abs(x) < 2.0**52, 0.5, 0.0))
