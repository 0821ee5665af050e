"""The box that is searched. It is the whole space, unless a variable lacks a bound: then it grows as needed.

A missing bound is first put four times as far from `x0` as that is from zero, and at least 4 from it.
"""

import math
from dataclasses import dataclass

import numpy as np

from islands.model.space import Space
from islands.support.declared import stores

_FIRST_REACH = 4  # times the size of the starting point's coordinate, which counts as at least 1
_FIRST_DECADES = 2  # the same, for a log-scaled variable
_EDGE = 0.01  # of the box. A best point this near an open side moves that side.
_GROWTH = 5  # widths by which the side moves. No point is thus tried far beyond those that were good.
_LOG_GROWTH = 0.5  # the same, for a log-scaled variable


@stores("lower upper", tag="box")
@dataclass(frozen=True)
class Box:
    """The part of the space that is searched, given by the lowest and the highest coordinates of a point."""

    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def first(cls, space: Space, x0: np.ndarray | None) -> "Box":
        """The box to begin with: the space's own bounds, and a reach around `x0` where a bound is missing."""
        if x0 is None or not space.is_open:
            return cls(space.lower, space.upper)
        sizes = np.maximum(np.abs(x0).max(axis=0), 1)
        reach = np.where(space.is_logarithmic, _FIRST_DECADES * math.log(10), _FIRST_REACH * sizes)
        lower = np.where(space.open_below, x0.min(axis=0) - reach, -np.inf)
        upper = np.where(space.open_above, x0.max(axis=0) + reach, np.inf)
        return cls(np.maximum(lower, space.lower), np.minimum(upper, space.upper))

    @property
    def widths(self) -> np.ndarray:
        return self.upper - self.lower

    def near(self, centre: np.ndarray, radius: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The part of the box within so many of its widths of the centre."""
        reach = radius * self.widths
        return np.maximum(self.lower, centre - reach), np.minimum(self.upper, centre + reach)

    def around(self, point: np.ndarray, space: Space) -> "Box":
        """A larger box if the point is near a side that is not a bound; or else this same box."""
        edge = _EDGE * self.widths
        if space.lattice:
            edge[space.lattice.columns] += space.lattice.widths(point)
        below = (point < self.lower + edge) & (self.lower > space.lower)
        above = (point > self.upper - edge) & (self.upper < space.upper)
        if not (below | above).any():
            return self
        reach = np.where(space.is_logarithmic, _LOG_GROWTH, _GROWTH) * self.widths
        lower = np.where(below, point - reach, self.lower)
        upper = np.where(above, point + reach, self.upper)
        return Box(np.maximum(lower, space.lower), np.minimum(upper, space.upper))
