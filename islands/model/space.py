"""The map between the rows of the user's variables and the box that algorithms search.

A *point* has one real coordinate for each number of a row that is not fixed. Those of a permutation or a subset are
random keys. A variable that is inactive has the number of its middle, so that points which differ only there have one
row.
"""

import itertools
import math
from functools import cached_property
from typing import Any

import numpy as np

from islands.model.arguments import Arguments
from islands.model.combinatorial import Permutation, Subset
from islands.model.variables import Choice, Integer, Real, Variable, extent
from islands.support.kernels import kernel
from islands.support.lattice import Lattice, round_and_clip
from islands.support.numbers import spelt
from islands.support.random_keys import RandomKeys, inverse

_ROUNDING = 1e-14  # relative. A value this far outside a bound counts as on it.
_SINGLE_ROUNDING = 2e-7  # the same, for a value that has been through single precision
_MOST_BRANCHES = 100_000  # combinations of the parents' values. A space with more is not counted.


class Space(Arguments):
    """The variables, the box (`lower`, `upper`) that stands for them, and the conversions between the two."""

    def __init__(self, bounds: Any, integrality: Any = None) -> None:
        super().__init__(bounds, integrality)
        self._range = np.array([extent(variable) for variable in self.scalars], dtype=float)
        self._discrete = np.array([not isinstance(variable, Real) for variable in self.scalars])
        for i, levels in self._levels.items():
            self._range[i] = 0, levels.count - 1
            self._discrete[i] = True
        self._log = np.array([getattr(variable, "log", False) for variable in self.scalars])
        self._free = self._range[:, 0] < self._range[:, 1]
        self._lowest, self._highest = self._range.T.copy()
        self._has_logarithms = bool(self._log.any())
        self.points_are_rows = bool(self._free.all() and not self._discrete.any() and not self._has_logarithms)

        self.bounds = np.array([_ends(variable) for variable in self.scalars], dtype=float)
        self.open_below, self.open_above = np.isinf(self.bounds[self._free]).T
        self.is_open = bool(self.open_below.any() or self.open_above.any())
        for i, levels in self._levels.items():
            self.bounds[i] = levels.ends

        # Half a step more at each end gives the end values of an integer their fair share.
        box = self._range + np.outer(np.where(self._discrete, 0.5, 0.0), [-1, 1])
        box[self._log] = np.log(box[self._log])
        self.is_single_point = not self._free.any()
        box = np.array([[0.0, 1.0]]) if self.is_single_point else box[self._free]
        self.lower = box[:, 0].copy()
        self.upper = box[:, 1].copy()
        self.continuous = np.flatnonzero(~self._discrete[self._free])
        self.free_rows = np.flatnonzero(self._free)  # where each coordinate of a point stands in a row
        self.real_rows = np.flatnonzero(self._free & ~self._discrete)  # where those stand in a row
        self.is_logarithmic = self._log[self._free]
        self._keys = {i: keys for i in self.combinatorial if (keys := self._keys_of(i))}
        self.lattice = self._make_lattice()

    @cached_property
    def size(self) -> float:
        """How many different rows there are."""
        if len(self.continuous):
            return math.inf
        sizes = self._range[:, 1] - self._range[:, 0] + 1
        for i, levels in self._levels.items():
            sizes[i] = levels.distinct
        for i, variable in self.combinatorial.items():
            sizes[self.columns[i]] = 1
            sizes[self.columns[i].start] = variable.value_count
        parents = sorted({each.parent for each in self.conditions})
        if not parents:
            return math.prod(sizes.tolist())
        if math.prod(sizes[parents].tolist()) > _MOST_BRANCHES:
            return math.inf
        numbers = [self._numbers_of(i) for i in parents]
        branches = np.tile(self._middle, (math.prod(map(len, numbers)), 1))
        branches[:, parents] = list(itertools.product(*numbers))
        branches = np.unique(self.without_inactive(branches), axis=0)
        sizes[parents] = 1
        with np.errstate(over="ignore"):
            return float(np.where(self.active(branches), sizes, 1).prod(axis=1).sum())

    def numbers_up_to(self, column: int, most: int) -> np.ndarray | None:
        """Every number that a discrete or fixed variable has in rows, or None if there are more than so many."""
        low, high = self._range[column]
        return self._numbers_of(column) if high - low < most else None

    def _numbers_of(self, variable: int) -> np.ndarray:
        """Every number that a discrete variable has in rows."""
        levels = np.arange(self._range[variable, 0], self._range[variable, 1] + 1)
        return np.unique(self._levels[variable].values(levels)) if variable in self._levels else levels

    @cached_property
    def _middle(self) -> np.ndarray:
        """The row whose numbers inactive variables have."""
        ends = np.where(
            [self.open_below, self.open_above], np.clip(0, self.lower, self.upper), [self.lower, self.upper]
        )
        return self._raw_rows(ends.mean(axis=0, keepdims=True))[0]

    def _keys_of(self, i: int) -> RandomKeys | None:
        """The coordinates of a permutation or a subset, or None if it has only one value."""
        variable = self.combinatorial[i]
        first = self.columns[i].start
        sizes = variable.size if isinstance(variable, Subset) else None
        return RandomKeys(int(self._free[:first].sum()), len(variable.items), sizes) if self._free[first] else None

    def _make_lattice(self) -> Lattice | None:
        """The lattice of the discrete variables that are not fixed, or None if there are none."""
        stepped = np.flatnonzero(self._free & self._discrete)
        if not len(stepped):
            return None
        is_unordered = np.array([isinstance(each, Choice) and not each.is_ordered for each in self.scalars])
        columns = np.flatnonzero(self._discrete[self._free])
        low, high = self._range[stepped].T
        return Lattice(columns, low, high, self._log[stepped], is_unordered[stepped], tuple(self._keys.values()))

    def scales(self, rows: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """How fast each real variable of these rows changes along the box. It is 0 for the others."""
        scales = np.zeros_like(rows)
        real = self.real_rows
        scales[:, real] = widths[self.continuous] * np.where(self._log[real], rows[:, real], 1)
        return scales

    def moved(self, points: np.ndarray, rows: np.ndarray, new_rows: np.ndarray) -> np.ndarray:
        """The points, after the real variables of their rows have changed."""
        points = points.copy()
        old = rows[:, self.real_rows]
        new = new_rows[:, self.real_rows]
        coordinates = np.log(new, out=new.copy(), where=self._log[self.real_rows])
        points[:, self.continuous] = np.where(new == old, points[:, self.continuous], coordinates)
        return points

    def rows(self, points: np.ndarray) -> np.ndarray:
        """The rows of (n, d) points, in a new array."""
        if self.points_are_rows:
            return points.copy()
        return self.without_inactive(self._raw_rows(points))

    def _raw_rows(self, points: np.ndarray) -> np.ndarray:
        rows = np.empty((len(points), self.dim))
        _fill(rows, np.array(points, float, order="C"), self._free)
        if self._has_logarithms:
            rows[:, self._log] = np.exp(rows[:, self._log])
        round_and_clip(rows, self._discrete, self._lowest, self._highest)
        for i, levels in self._levels.items():
            rows[:, i] = levels.values(rows[:, i])
        for i, keys in self._keys.items():
            rows[:, self.columns[i]] = keys.order(points) if keys.is_order else keys.levels(points)
        return rows

    def canonical(self, points: np.ndarray) -> np.ndarray:
        """For each point, the one that stands for all with the same row."""
        points = self.lattice.snapped(points) if self.lattice else points
        if not self.conditions or self.is_single_point:
            return points
        return np.where(self.active(self._raw_rows(points))[:, self._free], points, self.points_of(self._middle[None]))

    def points(self, x: Any, what: str) -> np.ndarray:
        """One or many of the user's arguments as points. Refuses any outside the bounds."""
        rows = self._within_bounds(self.parse(x, what)[0], what)
        for i, levels in self._levels.items():
            variable = self.scalars[i]
            if isinstance(variable, Choice) and (levels.levels(rows[:, i]) % 1 != 0).any():
                raise ValueError(f"{what} gives {self.label_of(i)} a value that is not one of {list(variable.options)}")
        return self.points_of(rows)

    def points_of(self, rows: np.ndarray) -> np.ndarray:
        """The points of (n, D) rows, in a new array."""
        rows = rows.copy()
        for i, levels in self._levels.items():
            rows[:, i] = levels.levels(rows[:, i])
        for i, variable in self.combinatorial.items():
            if isinstance(variable, Permutation):
                rows[:, self.columns[i]] = inverse(rows[:, self.columns[i]])
        rows[:, self._log] = np.log(rows[:, self._log])
        return np.zeros((len(rows), 1)) if self.is_single_point else np.ascontiguousarray(rows[:, self._free])

    def row_and_point(self, x: Any, what: str) -> tuple[np.ndarray, np.ndarray]:
        """The row and the point of one of the user's arguments, which must be one that the search could propose."""
        rows, _ = self.parse(x, what)
        if len(rows) != 1:
            raise ValueError(f"{what} must be one point, of shape ({self.dim},), not {len(rows)} of them")
        for i, variable in enumerate(self.scalars):
            if isinstance(variable, Integer) and not rows[0, i].is_integer():
                raise ValueError(f"{what} puts {self.label_of(i)} at {rows[0, i]:g}, which is not a whole number")
        rows = self._within_bounds(rows, what)
        points = self.points(x, what)
        for i, levels in self._levels.items():
            if levels.levels(rows[:, i]).item() % 1:
                raise ValueError(
                    f"{what} puts {self.label_of(i)} at {rows[0, i]:g}, which lies between two of its steps"
                )
        return rows[0], points[0]

    def sorted_out(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Rows from elsewhere, and a mask of those that the search could propose. Those have rounding undone."""
        inside, is_outside = self._clipped(rows)
        levels = inside.copy()
        for i, each in self._levels.items():
            levels[:, i] = each.levels(inside[:, i])
        is_legal = ~is_outside.any(axis=1) & (levels[:, self._discrete] % 1 == 0).all(axis=1)
        return np.where(is_legal[:, None], inside, rows), is_legal

    def has_points(self, rows: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Which rows their points stand for. One from elsewhere may have another value of a fixed variable."""
        return np.isfinite(points).all(axis=1) & (rows[:, ~self._free] == self._middle[~self._free]).all(axis=1)

    def _within_bounds(self, rows: np.ndarray, what: str) -> np.ndarray:
        """The rows, with values that are outside only by rounding moved onto their bounds. Refuses any further out."""
        inside, is_outside = self._clipped(rows)
        if is_outside.any():
            row, i = np.argwhere(is_outside)[0]
            low, high = map(spelt, np.where(np.isinf(self.bounds), self._range, self.bounds)[i])
            raise ValueError(
                f"{what} puts {self.label_of(i)} at {spelt(rows[row, i])}, outside its bounds ({low}, {high})"
            )
        return inside

    def _clipped(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows clipped to the bounds, and a mask of the values that this has changed by more than rounding."""
        low, high = np.where(np.isinf(self.bounds), self._range, self.bounds).T
        rows = self._on_their_levels(rows)
        inside = np.clip(rows, low, high)
        size = np.abs(np.where(np.isinf(self.bounds), 0, self.bounds)).max(axis=1)
        with np.errstate(all="ignore"):
            was_single = rows == inside.astype(np.float32)
            leeway = np.maximum(_ROUNDING * size, np.where(was_single, _SINGLE_ROUNDING * np.abs(inside), 0.0))
            leeway[:, self._discrete] = 0.0
            return inside, ~((rows == inside) | (np.abs(rows - inside) <= leeway))


def _ends(variable: Variable) -> tuple[float, float]:
    return extent(variable) if isinstance(variable, Choice) else (variable.low, variable.high)


@kernel
def _fill(rows: np.ndarray, points: np.ndarray, is_free: np.ndarray) -> None:
    """Write the points into the rows' columns that are not fixed, and 1 into the others."""
    for i in range(rows.shape[0]):
        k = 0
        for j in range(rows.shape[1]):
            rows[i, j] = points[i, k] if is_free[j] else 1.0
            k += is_free[j]
