"""The map between the user's variables and the box that algorithms search.

A *point* has one real coordinate for each variable that is not fixed. A *row* has one number for each variable: its
value, or the option's index for a choice that is not numeric. An *argument* is what the user's function receives.
"""

import math
from collections.abc import Mapping, Sequence
from enum import Enum
from functools import cached_property
from typing import Any

import numpy as np

from islands.model.variables import Choice, Integer, Real, Variable, as_variable, extent, with_range
from islands.support.checks import MAX_DIM
from islands.support.lattice import Lattice, rounded
from islands.support.numbers import spelt, unmasked

_ROUNDING = 1e-14  # relative. A value this far outside a bound counts as on it.
_SINGLE_ROUNDING = 2e-7  # the same, for a value that has been through single precision


class Space:
    """The variables, the box (`lower`, `upper`) that stands for them, and the conversions between the two."""

    def __init__(self, bounds: Any, integrality: Any = None) -> None:
        self.names, entries = _entries(bounds)
        self.dim = len(entries)
        self.labels = [f"variable {name!r}" for name in self.names] or [f"variable {i}" for i in range(self.dim)]
        integral = _integral_mask(integrality, self.dim)
        self.variables = [as_variable(*each) for each in zip(self.labels, entries, integral, strict=True)]

        self._range = np.array([extent(variable) for variable in self.variables], dtype=float)
        self._discrete = np.array([not isinstance(variable, Real) for variable in self.variables])
        self._log = np.array([getattr(variable, "log", False) for variable in self.variables])
        self._free = self._range[:, 0] < self._range[:, 1]
        choices = {i: each for i, each in enumerate(self.variables) if isinstance(each, Choice)}
        self._tables = {i: np.array(each.options, dtype=float) for i, each in choices.items() if each.numeric}
        self._has_objects = len(self._tables) < len(choices) or any(
            isinstance(option, Enum) for each in choices.values() for option in each.options
        )
        self._is_mixed = [isinstance(each, Choice) and _is_mixed(each) for each in self.variables]
        self.points_are_rows = bool(self._free.all() and not self._discrete.any() and not self._log.any())
        self.rows_are_arguments = not (self.names or self._has_objects)

        self.bounds = np.array([_ends(variable) for variable in self.variables], dtype=float)
        self.open_below, self.open_above = np.isinf(self.bounds[self._free]).T
        self.is_open = bool(self.open_below.any() or self.open_above.any())
        for i, table in self._tables.items():
            self.bounds[i] = table.min(), table.max()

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
        counts = {i: len(set(table.tolist())) for i, table in self._tables.items()}
        sizes = [counts.get(i, high - low + 1) for i, (low, high) in enumerate(self._range.tolist())]
        return math.inf if len(self.continuous) else math.prod(sizes)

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
        rows = np.ones((len(points), self.dim))
        rows[:, self._free] = points
        rows[:, self._log] = np.exp(rows[:, self._log])
        rows[:, self._discrete] = rounded(rows[:, self._discrete])
        np.clip(rows, self._range[:, 0], self._range[:, 1], out=rows)
        for i, table in self._tables.items():
            rows[:, i] = table[rows[:, i].astype(int)]
        return rows

    def argument(self, row: np.ndarray) -> Any:
        """One row as a plain objective takes it: a dict if variables are named, else an array."""
        return dict(zip(self.names, self.values(row), strict=True)) if self.names else self.array(row)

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
        return np.stack([self.array(row) for row in rows]) if self._has_objects else rows

    def array(self, row: np.ndarray) -> np.ndarray:
        """One row as a new array of the user's values."""
        return np.fromiter(self.values(row), dtype=object) if self._has_objects else row.copy()

    def values(self, row: np.ndarray) -> list[Any]:
        """A row in the user's own types."""
        return [_value(variable, number) for variable, number in zip(self.variables, row.tolist(), strict=True)]

    def parse(self, x: Any, what: str) -> tuple[np.ndarray, bool]:
        """One or many of the user's arguments as (n, D) rows, and whether there was just one."""
        if type(x) is np.ndarray and x.shape[1:] == (self.dim,) and x.dtype == float and not self._has_objects:
            return x.copy(), False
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
        for i, table in self._tables.items():
            if not np.isin(rows[:, i], table).all():
                raise ValueError(f"{what} gives {self.labels[i]} a value that is not one of {table.tolist()}")
        return self.points_of(rows)

    def points_of(self, rows: np.ndarray) -> np.ndarray:
        """The points of (n, D) rows, in a new array."""
        rows = rows.copy()
        for i, table in self._tables.items():
            rows[:, i] = (rows[:, i, None] == table).argmax(axis=1)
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
        return self._within_bounds(rows, what)[0], self.points(x, what)[0]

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
        low, high = np.where(np.isinf(self.bounds), self._range, self.bounds).T
        for i, table in self._tables.items():
            low[i] = table.min()
            high[i] = table.max()
        inside = np.clip(rows, low, high)
        size = np.abs(np.where(np.isinf(self.bounds), 0, self.bounds)).max(axis=1)
        with np.errstate(all="ignore"):
            was_single = rows == inside.astype(np.float32)
            leeway = np.maximum(_ROUNDING * size, np.where(was_single, _SINGLE_ROUNDING * np.abs(inside), 0.0))
            leeway[:, self._discrete] = 0.0
            is_outside = ~((rows == inside) | (np.abs(rows - inside) <= leeway))
        if is_outside.any():
            row, i = np.argwhere(is_outside)[0]
            place = spelt(rows[row, i])
            bounds = f"({spelt(low[i])}, {spelt(high[i])})"
            raise ValueError(f"{what} puts {self.labels[i]} at {place}, outside its bounds {bounds}")
        return inside

    def _is_one_point(self, x: Any) -> bool:
        if isinstance(x, Mapping) or not isinstance(x[0], Mapping | list | tuple | np.ndarray):
            return True
        first = self.variables[0]  # its options may be tuples
        return len(x) == self.dim and isinstance(first, Choice) and _place_among(first, x[0]) is not None

    def _from_pandas(self, x: Any) -> Any:
        """A Series as one argument, or a DataFrame as one for each row. Labels count where both sides have names."""
        if self.names and any(isinstance(label, str) for label in x.axes[-1]):
            return x.to_dict() if x.ndim == 1 else x.to_dict("records")
        return x.to_numpy()

    def _row(self, x: Any) -> list[float]:
        if isinstance(x, Mapping):
            if set(x) != set(self.names):
                raise ValueError(f"its names are {list(x)}, and the variables are {self.names}")
            x = [x[name] for name in self.names]
        if len(x) != self.dim:
            raise ValueError(f"it has {len(x)} values")
        return [_number(*each) for each in zip(self.labels, self.variables, x, strict=True)]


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
    place = _place_among(variable, value)
    if place is None:
        raise ValueError(f"{label} is {value!r}, which is not one of {list(variable.options)}")
    return value if variable.numeric else place


def _place_among(choice: Choice, value: Any) -> int | None:
    """The index of the option that equals the value, or None. One of its own type is preferred, as True equals 1."""

    def equals(option: Any) -> bool:
        if isinstance(option, np.ndarray) or isinstance(value, np.ndarray | list):
            return np.array_equal(np.asarray(option, dtype=object), np.asarray(value, dtype=object))
        return option is value or bool(np.all(option == value))

    places = [i for i, option in enumerate(choice.options) if equals(option)]
    return min(places, key=lambda i: type(choice.options[i]) is not type(value), default=None)


def _is_mixed(choice: Choice) -> bool:
    """Whether an array of NumPy's own making would change any option."""
    kinds = {type(option.item() if isinstance(option, np.generic) else option) for option in choice.options}
    are_numbers = kinds <= {int, float} and choice.numeric
    are_alike = kinds in ({str}, {bool})
    return not (are_numbers or are_alike)
