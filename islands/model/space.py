"""The map between the user's variables and the box that algorithms search.

A *point* has one real coordinate for each variable that is not fixed. A *row* has one number for each variable: its
value, or the option's index for a choice that is not numeric. A variable that is inactive has the number of its
middle, so that points which differ only there have one row. An *argument* is what the user's function receives.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np

from islands.model.conditions import active_in, conditions_of
from islands.model.levels import levels_of
from islands.model.variables import Choice, Integer, Real, Variable, as_variable, extent, place_among, with_range
from islands.support.checks import MAX_DIM
from islands.support.lattice import Lattice, rounded
from islands.support.numbers import spelt, unmasked

_ROUNDING = 1e-14  # relative. A value this far outside a bound counts as on it.
_SINGLE_ROUNDING = 2e-7  # the same, for a value that has been through single precision
_MOST_BRANCHES = 100_000  # combinations of the parents' values. A space with more is not counted.
_LEFT_OUT = object()


class Space:
    """The variables, the box (`lower`, `upper`) that stands for them, and the conversions between the two."""

    def __init__(self, bounds: Any, integrality: Any = None) -> None:
        self.names, entries = _entries(bounds)
        self.dim = len(entries)
        self.labels = [f"variable {name!r}" for name in self.names] or [f"variable {i}" for i in range(self.dim)]
        integral = _integral_mask(integrality, self.dim)
        self.variables = [as_variable(*each) for each in zip(self.labels, entries, integral, strict=True)]

        self.conditions = conditions_of(self.names, self.labels, self.variables)

        self._levels = {i: levels for i, each in enumerate(self.variables) if (levels := levels_of(each))}
        self._range = np.array([extent(variable) for variable in self.variables], dtype=float)
        self._discrete = np.array([not isinstance(variable, Real) for variable in self.variables])
        for i, levels in self._levels.items():
            self._range[i] = 0, levels.count - 1
            self._discrete[i] = True
        self._log = np.array([getattr(variable, "log", False) for variable in self.variables])
        self._free = self._range[:, 0] < self._range[:, 1]
        choices = {i: each for i, each in enumerate(self.variables) if isinstance(each, Choice)}
        self._has_objects = not all(each.numeric for each in choices.values()) or any(
            isinstance(option, Enum) for each in choices.values() for option in each.options
        )
        self._is_mixed = [isinstance(each, Choice) and _is_mixed(each) for each in self.variables]
        self.points_are_rows = bool(self._free.all() and not self._discrete.any() and not self._log.any())
        self.rows_are_arguments = not (self.names or self._has_objects)

        self.bounds = np.array([_ends(variable) for variable in self.variables], dtype=float)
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
        self.real_rows = np.flatnonzero(self._free & ~self._discrete)  # where those stand in a row
        self.is_logarithmic = self._log[self._free]
        self.lattice = self._make_lattice(choices)

    @cached_property
    def size(self) -> float:
        """How many different rows there are."""
        if len(self.continuous):
            return math.inf
        sizes = self._range[:, 1] - self._range[:, 0] + 1
        for i, levels in self._levels.items():
            sizes[i] = levels.distinct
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
        return float(np.where(self.active(branches), sizes, 1).prod(axis=1).sum())

    def _numbers_of(self, variable: int) -> np.ndarray:
        """Every number that a discrete variable has in rows."""
        levels = np.arange(self._range[variable, 0], self._range[variable, 1] + 1)
        return np.unique(self._levels[variable].values(levels)) if variable in self._levels else levels

    def active(self, rows: np.ndarray) -> np.ndarray:
        """A mask of the variables that exist in each row."""
        return active_in(rows, self.conditions)

    @cached_property
    def _middle(self) -> np.ndarray:
        """The row whose numbers inactive variables have."""
        ends = np.where(
            [self.open_below, self.open_above], np.clip(0, self.lower, self.upper), [self.lower, self.upper]
        )
        return self._raw_rows(ends.mean(axis=0, keepdims=True))[0]

    def without_inactive(self, rows: np.ndarray) -> np.ndarray:
        """The rows, with whatever they say of inactive variables replaced."""
        return np.where(self.active(rows), rows, self._middle) if self.conditions else rows

    def _make_lattice(self, choices: Mapping[int, Choice]) -> Lattice | None:
        """The lattice of the discrete variables that are not fixed, or None if there are none."""
        stepped = np.flatnonzero(self._free & self._discrete)
        if not len(stepped):
            return None
        is_unordered = np.array([i in choices and not choices[i].is_ordered for i in stepped.tolist()], dtype=np.bool_)
        columns = np.flatnonzero(self._discrete[self._free])
        low, high = self._range[stepped].T
        return Lattice(columns, low, high, self._log[stepped], is_unordered)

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
        rows = np.ones((len(points), self.dim))
        rows[:, self._free] = points
        rows[:, self._log] = np.exp(rows[:, self._log])
        rows[:, self._discrete] = rounded(rows[:, self._discrete])
        np.clip(rows, self._range[:, 0], self._range[:, 1], out=rows)
        for i, levels in self._levels.items():
            rows[:, i] = levels.values(rows[:, i])
        return rows

    def canonical(self, points: np.ndarray) -> np.ndarray:
        """For each point, the one that stands for all with the same row."""
        points = self.lattice.snapped(points) if self.lattice else points
        if not self.conditions or self.is_single_point:
            return points
        return np.where(self.active(self._raw_rows(points))[:, self._free], points, self.points_of(self._middle[None]))

    def argument(self, row: np.ndarray) -> Any:
        """One row as a plain objective takes it: a dict of the active variables if they are named, else an array."""
        if not self.names:
            return self.array(row)
        pairs = zip(self.names, self.values(row), strict=True)
        return dict(itertools.compress(pairs, self.active(row[None])[0]) if self.conditions else pairs)

    def arguments(self, rows: np.ndarray) -> Any:
        """Each row's argument in turn. They may be views of `rows`."""
        return rows if self.rows_are_arguments else map(self.argument, rows)

    def batch_argument(self, rows: np.ndarray) -> Any:
        """Rows as a vectorised objective takes them: a dict of columns if variables are named, else (n, D)."""
        if self.rows_are_arguments:
            return rows
        if self.names:
            columns = zip(*map(self.values, rows), strict=True)
            return {
                name: np.fromiter(column, dtype=object) if is_mixed else np.array(column)
                for name, column, is_mixed in zip(self.names, columns, self._is_mixed, strict=True)
            }
        return self.arrays(rows)

    def arrays(self, rows: np.ndarray) -> np.ndarray:
        """Rows as an (n, D) array of the user's values, which holds objects if some option is not a number."""
        if self._has_objects:
            return np.stack([self.array(row) for row in rows])
        return np.where(self.active(rows), rows, np.nan) if self.conditions else rows

    def array(self, row: np.ndarray) -> np.ndarray:
        """One row as a new array of the user's values."""
        return np.fromiter(self.values(row), dtype=object) if self._has_objects else self.arrays(row[None])[0].copy()

    def values(self, row: np.ndarray) -> list[Any]:
        """A row in the user's own types. An inactive variable has NaN, or None if its options are no numbers."""
        values = [_value(variable, number) for variable, number in zip(self.variables, row.tolist(), strict=True)]
        for i in np.flatnonzero(~self.active(row[None])[0]).tolist() if self.conditions else ():
            variable = self.variables[i]
            values[i] = None if isinstance(variable, Choice) and not variable.numeric else math.nan
        return values

    def parse(self, x: Any, what: str) -> tuple[np.ndarray, bool]:
        """One or many of the user's arguments as (n, D) rows, and whether there was just one."""
        if type(x) is np.ndarray and x.shape[1:] == (self.dim,) and x.dtype == float and not self._has_objects:
            return self.without_inactive(x.copy()), False
        x = self._from_pandas(x) if hasattr(x, "iloc") else unmasked(x)
        try:
            single = self._is_one_point(x)
            if self.names or self._has_objects:
                rows = np.array([self._row(each) for each in ([x] if single else x)], dtype=float)
            else:
                rows = np.array(x, dtype=float, ndmin=2, order="C")
        except (TypeError, ValueError, IndexError) as error:
            raise ValueError(f"{what} must have shape ({self.dim},) or (n, {self.dim}): {error}") from None
        if rows.ndim != 2 or rows.shape[1] != self.dim:
            raise ValueError(f"{what} must have shape ({self.dim},) or (n, {self.dim}), not {np.shape(x)}")
        return rows, single

    def points(self, x: Any, what: str) -> np.ndarray:
        """One or many of the user's arguments as points. Refuses any outside the bounds."""
        rows = self._within_bounds(self.parse(x, what)[0], what)
        for i, levels in self._levels.items():
            variable = self.variables[i]
            if isinstance(variable, Choice) and (levels.levels(rows[:, i]) % 1 != 0).any():
                raise ValueError(f"{what} gives {self.labels[i]} a value that is not one of {list(variable.options)}")
        return self.points_of(rows)

    def points_of(self, rows: np.ndarray) -> np.ndarray:
        """The points of (n, D) rows, in a new array."""
        rows = rows.copy()
        for i, levels in self._levels.items():
            rows[:, i] = levels.levels(rows[:, i])
        rows[:, self._log] = np.log(rows[:, self._log])
        return np.zeros((len(rows), 1)) if self.is_single_point else np.ascontiguousarray(rows[:, self._free])

    def row_and_point(self, x: Any, what: str) -> tuple[np.ndarray, np.ndarray]:
        """The row and the point of one of the user's arguments, which must be one that the search could propose."""
        rows, _ = self.parse(x, what)
        if len(rows) != 1:
            raise ValueError(f"{what} must be one point, of shape ({self.dim},), not {len(rows)} of them")
        for i, variable in enumerate(self.variables):
            if isinstance(variable, Integer) and not rows[0, i].is_integer():
                raise ValueError(f"{what} puts {self.labels[i]} at {rows[0, i]:g}, which is not a whole number")
        rows = self._within_bounds(rows, what)
        points = self.points(x, what)
        for i, levels in self._levels.items():
            if levels.levels(rows[:, i]).item() % 1:
                raise ValueError(f"{what} puts {self.labels[i]} at {rows[0, i]:g}, which lies between two of its steps")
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

    def narrowed(self, bounds: Any) -> Any:
        """New bounds for the same variables, in which a plain pair takes its variable's name and kind."""
        names, entries = _entries(bounds)
        if len(entries) != self.dim:
            return bounds
        places = list(range(self.dim))
        if names and set(names) == set(self.names):
            places = [self.names.index(name) for name in names]
        kept = [with_range(self.labels[i], self.variables[i], entry) for i, entry in zip(places, entries, strict=True)]
        names = names or self.names
        return dict(zip(names, kept, strict=True)) if names else kept

    def _within_bounds(self, rows: np.ndarray, what: str) -> np.ndarray:
        """The rows, with values that are outside only by rounding moved onto their bounds. Refuses any further out."""
        inside, is_outside = self._clipped(rows)
        if is_outside.any():
            row, i = np.argwhere(is_outside)[0]
            low, high = map(spelt, np.where(np.isinf(self.bounds), self._range, self.bounds)[i])
            raise ValueError(
                f"{what} puts {self.labels[i]} at {spelt(rows[row, i])}, outside its bounds ({low}, {high})"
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

    def _on_their_levels(self, rows: np.ndarray) -> np.ndarray:
        """The rows, with values that differ from a step's only by rounding put on that."""
        rows = rows.copy()
        for i, levels in self._levels.items():
            places = levels.levels(rows[:, i])
            is_level = (places % 1 == 0) & (places >= 0) & (places < levels.count)
            rows[is_level, i] = levels.values(places[is_level])
        return rows

    def _is_one_point(self, x: Any) -> bool:
        if isinstance(x, Mapping) or not isinstance(x[0], Mapping | list | tuple | np.ndarray):
            return True
        first = self.variables[0]  # its options may be tuples
        return len(x) == self.dim and isinstance(first, Choice) and place_among(first, x[0]) is not None

    def _from_pandas(self, x: Any) -> Any:
        """A Series as one argument, or a DataFrame as one for each row. Labels count where both sides have names."""
        if self.names and any(isinstance(label, str) for label in x.axes[-1]):
            return x.to_dict() if x.ndim == 1 else x.to_dict("records")
        return x.to_numpy()

    def _row(self, x: Any) -> list[float]:
        """The row of one argument. What that says of an inactive variable is not looked at."""
        if isinstance(x, Mapping):
            required = {name for name, each in zip(self.names, self.variables, strict=False) if not each.when}
            if not (self.names and required <= set(x) <= set(self.names)):
                raise ValueError(f"its names are {list(x)}, and the variables are {self.names}")
            x = [x.get(name, _LEFT_OUT) for name in self.names]
        if len(x) != self.dim:
            raise ValueError(f"it has {len(x)} values")
        values = list(x)
        children = dict.fromkeys(each.child for each in self.conditions)
        row = [
            self._middle[i] if i in children else _number(self.labels[i], self.variables[i], value)
            for i, value in enumerate(values)
        ]
        for i in children:
            if not self.active(self._on_their_levels(np.array([row], float)))[0, i]:
                continue
            if values[i] is _LEFT_OUT:
                raise ValueError(f"it lacks {self.labels[i]}, which is active there")
            row[i] = _number(self.labels[i], self.variables[i], values[i])
        return row


def open_bounds(x0: Any) -> Any:
    """Bounds that are all open, for as many variables as the starting points have, and under their names."""
    first = x0[0] if isinstance(x0, list | tuple) and x0 and isinstance(x0[0], Mapping) else x0
    if isinstance(first, Mapping):
        return dict.fromkeys(first, (None, None))
    return [(None, None)] * np.atleast_1d(np.asarray(x0, dtype=object)).shape[-1]


def _entries(bounds: Any) -> tuple[list[str], Sequence[Any]]:
    """The variables' names, if they have any, and the entry of `bounds` for each."""
    names: list[str] = []
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # scipy.optimize.Bounds
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    elif isinstance(bounds, Mapping):
        names = list(bounds)
        bounds = list(bounds.values())
        if not all(isinstance(name, str) and name for name in names):
            raise ValueError(f"the names of variables must be text, not {names}")
    elif hasattr(bounds, "iloc"):  # pandas
        bounds = bounds.to_numpy()
    elif hasattr(bounds, "__next__"):  # such as zip(lower, upper)
        bounds = [entry for entry, _ in zip(bounds, range(MAX_DIM + 1), strict=False)]
    if isinstance(bounds, str) or not hasattr(bounds, "__len__") or len(bounds) == 0:
        raise ValueError(f"bounds must hold a (low, high) pair for each variable, not {bounds!r}")
    if len(bounds) > MAX_DIM:
        raise ValueError(f"there are {len(bounds):,} variables; the limit is {MAX_DIM:,}")
    return names, bounds


def _integral_mask(integrality: Any, dim: int) -> list[bool]:
    mask = np.asarray(False if integrality is None else integrality)
    if mask.shape not in ((), (1,), (dim,)) or not np.isin(mask, (0, 1)).all():
        raise ValueError(f"integrality needs True or False for each of the {dim} variables, not {integrality!r}")
    return np.broadcast_to(mask.astype(bool), dim).tolist()


def _ends(variable: Variable) -> tuple[float, float]:
    return extent(variable) if isinstance(variable, Choice) else (variable.low, variable.high)


def _value(variable: Variable, number: float) -> Any:
    """The user's value for a variable's number in a row."""
    if isinstance(variable, Choice):
        place = variable.options.index(number) if variable.numeric else int(number)
        return variable.options[place]
    return int(number) if isinstance(variable, Integer) else number


def _number(label: str, variable: Variable, value: Any) -> float:
    """The number in a row for the user's value of a variable."""
    if not isinstance(variable, Choice):
        return value
    place = place_among(variable, value)
    if place is None:
        raise ValueError(f"{label} is {value!r}, which is not one of {list(variable.options)}")
    return variable.options[place] if variable.numeric else place


def _is_mixed(choice: Choice) -> bool:
    """Whether an array of NumPy's own making would change any option."""
    kinds = {type(option.item() if isinstance(option, np.generic) else option) for option in choice.options}
    are_numbers = kinds <= {int, float} and choice.numeric
    are_alike = kinds in ({str}, {bool})
    return not (are_numbers or (are_alike and not choice.when))
