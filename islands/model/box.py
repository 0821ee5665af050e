"""The part of the space that is searched. It is all of it, unless a variable lacks a bound."""

import math
from dataclasses import dataclass

import numpy as np

from islands.model.space import Space
from islands.support.declared import stores

_FIRST_REACH = 4  # times the size of the starting point's coordinate, which counts as at least 1
_FIRST_DECADES = 2  # the same, for a log-scaled variable
_EDGE = 0.01  # of the box. A best point this near an open side moves that side,
_GROWTH, _LOG_GROWTH = 5, 0.5  # by so many widths. No point is thus tried far beyond those that were good.


@stores("lower upper", tag="box")
@dataclass(frozen=True)
class Box:
    """The lowest and the highest coordinates of a point."""

    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def first(cls, space: Space, x0: np.ndarray | None) -> "Box":
        if x0 is None or not space.is_open:
            return cls(space.lower, space.upper)
        sizes = np.maximum(np.abs(x0).max(axis=0), 1)
        reach = np.where(space.is_logarithmic, _FIRST_DECADES * math.log(10), _FIRST_REACH * sizes)
        lower, upper = np.where(space.open_below, x0.min(axis=0) - reach, -np.inf), x0.max(axis=0) + reach
        return cls(np.maximum(lower, space.lower), np.minimum(np.where(space.open_above, upper, np.inf), space.upper))

    @property
    def widths(self) -> np.ndarray:
        return self.upper - self.lower

    def near(self, centre: np.ndarray, radius: float | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The part of the box within so many of its widths of the centre."""
        reach = radius * self.widths
        return np.maximum(self.lower, centre - reach), np.minimum(self.upper, centre + reach)

    def around(self, point: np.ndarray, space: Space) -> "Box":
        """A larger box if the point presses on a side that can give way; or else this very one."""
        edge = _EDGE * self.widths
        if space.lattice:
            edge[space.lattice.columns] += space.lattice.widths(point)
        below = (point < self.lower + edge) & (self.lower > space.lower)
        above = (point > self.upper - edge) & (self.upper < space.upper)
        if not (below | above).any():
            return self
        reach = np.where(space.is_logarithmic, _LOG_GROWTH, _GROWTH) * self.widths
        lower, upper = np.where(below, point - reach, self.lower), np.where(above, point + reach, self.upper)
        return Box(np.maximum(lower, space.lower), np.minimum(upper, space.upper))
