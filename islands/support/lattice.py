"""The discrete variables among a point's coordinates, and moves between their values."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from islands.support.declared import stores
from islands.support.kernels import clip, kernel
from islands.support.random_keys import RandomKeys


@stores("columns low high log unordered keys", tag="lattice")
@dataclass(frozen=True)
class Lattice:
    """The grid of the discrete variables. A *level* is an integer's value, or an option's index.

    Each array has an entry for each discrete variable: its column in a point, its lowest and highest level, whether it
    is log-scaled, and whether it is a choice without an order. Each item of a permutation or a subset counts as
    one such variable, and `keys` says which belong together.
    """

    columns: np.ndarray
    low: np.ndarray
    high: np.ndarray
    log: np.ndarray
    unordered: np.ndarray
    keys: tuple[RandomKeys, ...] = ()

    @property
    def size(self) -> int:
        """The number of combinations of levels. With `keys`, many of them stand for the same values."""
        return math.prod(int(count) for count in self.high - self.low + 1)

    def levels(self, points: np.ndarray) -> np.ndarray:
        """The (n, k) levels of (n, d) points."""
        levels = points.take(self.columns, axis=1)
        if self._has_logarithms:
            levels[:, self.log] = np.exp(levels[:, self.log])
        round_and_clip(levels, *self._for_rounding)
        for each in self.keys:
            levels[:, self.part_of(each)] = each.levels(points)
        return levels

    @cached_property
    def _has_logarithms(self) -> bool:
        return bool(self.log.any())

    @cached_property
    def _for_rounding(self) -> tuple[np.ndarray, ...]:
        return np.ones(len(self.columns), bool), np.array(self.low, float), np.array(self.high, float)

    def part_of(self, keys: RandomKeys) -> slice:
        """Where the items of a permutation or a subset stand among the discrete variables."""
        first = int(self.columns.searchsorted(keys.start))
        return slice(first, first + keys.count)

    def coordinates(self, levels: np.ndarray) -> np.ndarray:
        """The coordinates that stand for these levels."""
        return np.log(levels, out=levels.copy(), where=self.log) if self._has_logarithms else levels.copy()

    def snapped(self, points: np.ndarray) -> np.ndarray:
        """The points, each at the middle of its cell."""
        points = points.copy()
        points[:, self.columns] = self.coordinates(self.levels(points))
        return points

    def widths(self, point: np.ndarray) -> np.ndarray:
        """The width of the point's cell along each discrete variable."""
        return np.where(self.log, np.exp(-np.where(self.log, point[self.columns], 0)), 1.0)

    def step(self, levels: np.ndarray, rows: np.ndarray, variables: np.ndarray, draws: np.ndarray) -> None:
        """Change one variable in each of these rows: to the next level up or down, or to any other option.

        An item of a permutation or a subset may take another along.
        """
        for each in self.keys:
            part = self.part_of(each)
            is_own = (variables >= part.start) & (variables < part.stop)
            for row, variable, draw in zip(rows[is_own], variables[is_own], draws[is_own], strict=True):
                each.step(levels[row, part], variable - part.start, draw)
            rows, variables, draws = (array[~is_own] for array in (rows, variables, draws))
        low = self.low[variables]
        high = self.high[variables]
        old = levels[rows, variables]
        steps = np.where((old == low) | ((draws < 0.5) & (old < high)), 1, -1)
        others = (old + 1 + np.floor(draws * high)) % (np.maximum(high, 0) + 1)
        levels[rows, variables] = np.where(self.unordered[variables], others, old + steps)

    def moved(self, points: np.ndarray, levels: np.ndarray, new_levels: np.ndarray) -> np.ndarray:
        """The points, after some of their levels have changed."""
        is_kept = new_levels == levels
        for part in map(self.part_of, self.keys):  # one key means nothing without the others
            is_kept[:, part] = is_kept[:, part].all(axis=1, keepdims=True)
        points = points.copy()
        points[:, self.columns] = np.where(is_kept, points[:, self.columns], self.coordinates(new_levels))
        return points

    def within(self, variables: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> "Lattice | None":
        """The lattice of a box that has only these coordinates, in rising order; None if all of them are real."""
        kept = np.isin(self.columns, variables)
        if not kept.any():
            return None
        columns = np.searchsorted(variables, self.columns[kept])
        part = Lattice(columns, self.low[kept], self.high[kept], self.log[kept], self.unordered[kept])
        low, high = part.levels(np.nextafter([lower, upper], [upper, lower]))
        whole = [each for each in self.keys if kept[self.part_of(each)].all()]
        keys = tuple(replace(each, start=int(np.searchsorted(variables, each.start))) for each in whole)
        return replace(part, low=low, high=high, keys=keys)


@kernel
def round_and_clip(rows: np.ndarray, is_whole: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    """Round some columns in place to the nearest whole numbers, with halves going up, and then clip all."""
    for i in range(rows.shape[0]):
        for j in range(rows.shape[1]):
            x = rows[i, j]
            # From 2**52 every number is whole, and adding a half would skip the odd ones.
            if is_whole[j] and abs(x) < 2.0**52:
                x = np.floor(x + 0.5)
            rows[i, j] = clip(x, low[j], high[j])
